"""Recurrent networks for human activity recognition, in JAX.

The names below are the public API. Submodules are internal and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from datasets_builders.schema import Windows
    from harjax.config import Config
    from harjax.data.arrays import from_arrays
    from harjax.data.loading import load_dataset
    from harjax.errors import DivergedError, InputError
    from harjax.model import Model, load
    from harjax.training.run import train
    from harjax.training.sweeps.runner import sweep

__version__ = "0.1.0"
__all__ = [
    "Config",
    "DivergedError",
    "InputError",
    "Model",
    "Windows",
    "from_arrays",
    "load",
    "load_dataset",
    "sweep",
    "train",
]

# Imported on first use: JAX takes seconds to load, and `harjax --help` does not need it.
_HOMES = {
    "Config": "harjax.config",
    "DivergedError": "harjax.errors",
    "InputError": "harjax.errors",
    "Model": "harjax.model",
    "Windows": "datasets_builders.schema",
    "from_arrays": "harjax.data.arrays",
    "load": "harjax.model",
    "load_dataset": "harjax.data.loading",
    "sweep": "harjax.training.sweeps.runner",
    "train": "harjax.training.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'harjax' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)

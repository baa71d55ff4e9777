"""Recurrent networks for human activity recognition, in JAX.

The names below are the public API. Submodules are internal and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from datasets_builders.schema import Windows
    from harjax.config import Config
    from harjax.config.finetuning import FinetuneConfig
    from harjax.config.prediction import EvaluateConfig, PredictConfig
    from harjax.data.arrays import from_arrays
    from harjax.data.loading import load_dataset
    from harjax.data.pooling import pool_datasets
    from harjax.data.rows import select
    from harjax.errors import DivergedError, InputError
    from harjax.incremental.finetuning import finetune
    from harjax.incremental.fusion import transfer
    from harjax.incremental.stream import BoostedStream
    from harjax.inference.evaluation import evaluate
    from harjax.inference.exporting import export
    from harjax.inference.scikit_learn import ActivityClassifier
    from harjax.inference.streaming import StreamingPredictor
    from harjax.inference.timeline import predict
    from harjax.inference.trained_model import Model, load
    from harjax.models.custom.recurrent import LSTM, IndRNN, pool
    from harjax.studies.study import Study
    from harjax.sweeps.runner import sweep
    from harjax.training.train import train

__version__ = "0.2.0"
__all__ = [
    "LSTM",
    "ActivityClassifier",
    "BoostedStream",
    "Config",
    "DivergedError",
    "EvaluateConfig",
    "FinetuneConfig",
    "IndRNN",
    "InputError",
    "Model",
    "PredictConfig",
    "StreamingPredictor",
    "Study",
    "Windows",
    "evaluate",
    "export",
    "finetune",
    "from_arrays",
    "load",
    "load_dataset",
    "pool",
    "pool_datasets",
    "predict",
    "select",
    "sweep",
    "train",
    "transfer",
]

# Imported on first use: JAX takes seconds to load, and `harjax --help` does not need it.
_HOMES = {
    "ActivityClassifier": "harjax.inference.scikit_learn",
    "BoostedStream": "harjax.incremental.stream",
    "Config": "harjax.config",
    "DivergedError": "harjax.errors",
    "EvaluateConfig": "harjax.config.prediction",
    "FinetuneConfig": "harjax.config.finetuning",
    "IndRNN": "harjax.models.custom.recurrent",
    "InputError": "harjax.errors",
    "LSTM": "harjax.models.custom.recurrent",
    "Model": "harjax.inference.trained_model",
    "PredictConfig": "harjax.config.prediction",
    "StreamingPredictor": "harjax.inference.streaming",
    "Study": "harjax.studies.study",
    "Windows": "datasets_builders.schema",
    "evaluate": "harjax.inference.evaluation",
    "export": "harjax.inference.exporting",
    "finetune": "harjax.incremental.finetuning",
    "from_arrays": "harjax.data.arrays",
    "load": "harjax.inference.trained_model",
    "load_dataset": "harjax.data.loading",
    "pool": "harjax.models.custom.recurrent",
    "pool_datasets": "harjax.data.pooling",
    "predict": "harjax.inference.timeline",
    "select": "harjax.data.rows",
    "sweep": "harjax.sweeps.runner",
    "train": "harjax.training.train",
    "transfer": "harjax.incremental.fusion",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'harjax' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)

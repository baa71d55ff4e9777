"""The versions of the installed packages that bear on a result."""

import contextlib
import importlib.metadata

_PACKAGES = (
    "jax",
    "jaxlib",
    "flax",
    "optax",
    "tensorstore",
    "numpy",
    "tensorflow-datasets",
    "jax-cuda12-plugin",
    "jax-cuda13-plugin",
    "triton",
    "jax-triton",
    "nvidia-cuda-nvcc-cu12",
    "nvidia-cuda-nvcc",
    "nvidia-cudnn-cu12",
    "nvidia-cudnn-cu13",
    "libtpu",
)


def versions() -> dict[str, str]:
    """Returns the version of each package that is installed."""
    installed = {}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            installed[name] = importlib.metadata.version(name)
    return installed

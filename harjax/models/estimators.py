"""The models that are not networks, behind one interface."""

import importlib
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from datasets_builders.schema import Schema
from harjax.config import Config
from harjax.data.rows import even_chunks
from harjax.hardware import compiler

# Named by path, since scikit-learn takes a second to import.
_ESTIMATORS = {
    "forest": ("harjax.models.forest", "Forest"),
    "svm": ("harjax.models.baselines", "SupportVectors"),
    "knn": ("harjax.models.baselines", "NearestNeighbours"),
    "boosted_stream": ("harjax.models.boosting", "Booster"),
}

_CHUNK_WINDOWS = 256

Labelled = tuple[np.ndarray, np.ndarray]


class Estimator(Protocol):
    """A model whose whole state is `arrays`."""

    arrays: dict[str, np.ndarray]

    def fit(self, signal: np.ndarray, label: np.ndarray, validation: Labelled | None) -> list[dict[str, Any]]:
        """Learns from raw windows, and returns any rows for metrics.csv. `validation` is only reported on."""

    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        """Returns [windows, classes] for raw windows."""


def compile_features(extract: Callable[[Any], Any]) -> Callable[[np.ndarray], np.ndarray]:
    """Compiles a JAX function of raw windows once, for use on any number of them."""
    compiled = compiler.jit(extract)

    def in_chunks(signal: np.ndarray) -> np.ndarray:
        chunks = even_chunks(np.arange(len(signal)), _CHUNK_WINDOWS)
        return np.concatenate([np.asarray(compiled(signal[rows]))[:real] for rows, real in chunks])

    return in_chunks


def build(config: Config, schema: Schema, arrays: dict[str, np.ndarray] | None = None) -> Estimator:
    """Returns a new estimator, or the one that `arrays` came from."""
    module, name = _ESTIMATORS[config.model]
    return getattr(importlib.import_module(module), name)(config, schema, dict(arrays or {}))

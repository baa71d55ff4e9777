"""Reads a network before it trains: the vector that it makes of each window, and a head that is fitted to those."""

import functools

import jax
import numpy as np

from datasets_builders.schema import Windows
from harjax.data.drawing import random_rows
from harjax.data.rows import even_chunks, take
from harjax.models.architecture import Architecture, Classifier, Lengths, Weights
from harjax.models.layers import Mode

_CHUNK_WINDOWS = 256
_MOST_WINDOWS = 10_000
# As a share of a unit's mean variance.
_PENALTY = 3.0
# The lead in logits of a window's own class, if the fit were perfect.
_MARGIN = 5.0


def embeddings(
    architecture: Architecture, column: str, weights: Weights, windows: Windows, rows: np.ndarray
) -> np.ndarray:
    """Returns what a column's head reads of each row. One device works, so their number changes nothing."""
    embed, index, parts = _compiled(architecture), list(architecture.columns).index(column), []
    for chunk, real in even_chunks(rows, _CHUNK_WINDOWS):
        length = None if windows.length is None else windows.length[chunk]
        parts.append(np.asarray(embed(weights, take(windows.signal, chunk), length, index))[:real])
    return np.concatenate(parts)


def with_fitted_head(
    architecture: Architecture, column: str, weights: Weights, windows: Windows, rows: np.ndarray
) -> Weights:
    """Replaces the head by a ridge regression of the rows' labels on their embeddings.

    The gradients of a random head would undo much of what the network has learned before the head caught up.
    """
    rows = random_rows(rows, _MOST_WINDOWS, np.random.default_rng(0))
    vectors = embeddings(architecture, column, weights, windows, rows).astype(np.float64)
    mean, targets = vectors.mean(axis=0), np.eye(len(windows.schema.classes))[windows.label[rows]]
    centred = vectors - mean
    covariance = centred.T @ centred / len(rows)
    penalty = _PENALTY * max(covariance.diagonal().mean(), 1e-9) * np.eye(len(mean))
    kernel = _MARGIN * np.linalg.solve(covariance + penalty, centred.T @ targets / len(rows))
    head = {"head.kernel": kernel.astype(np.float32), "head.bias": (-mean @ kernel).astype(np.float32)}
    return weights._replace(parameters=weights.parameters | head)


@functools.lru_cache(maxsize=8)
def _compiled(architecture: Architecture) -> jax.stages.Wrapped:
    def embed(weights: Weights, signal: jax.Array, length: Lengths, column: int) -> jax.Array:
        inputs = architecture.features(signal, length, column)
        return architecture.apply(weights, inputs, length, Mode(), Classifier.embed)[0]

    return jax.jit(embed)

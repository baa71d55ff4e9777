"""SVM and kNN from scikit-learn, on flattened features. Their probabilities are shares of votes."""

import itertools
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import NearestNeighbors
from sklearn.svm import SVC

from datasets_builders.schema import Schema
from harjax import features
from harjax.config import Config
from harjax.errors import InputError
from harjax.models.estimators import compile_features


class _Flattened:
    """Standardises each feature by its training statistics, and flattens a window into one vector."""

    def __init__(self, config: Config, schema: Schema, arrays: dict[str, np.ndarray]) -> None:
        self.config, self.classes, self.arrays = config, len(schema.classes), arrays
        self._extract = compile_features(
            lambda signal: features.extract(config.features, signal, schema, config)
        )

    def vectors(self, signal: np.ndarray, *, fit: bool = False) -> np.ndarray:
        values = self._extract(signal)
        if fit:
            deviation = values.std(axis=(0, 1), dtype=np.float64)
            self.arrays["mean"] = values.mean(axis=(0, 1), dtype=np.float64)
            self.arrays["deviation"] = np.where(deviation > 0, deviation, 1)
        return ((values - self.arrays["mean"]) / self.arrays["deviation"]).reshape(len(values), -1)


class SupportVectors(_Flattened):
    """An RBF SVM. scikit-learn cannot rebuild one from arrays, so the one-against-one vote is taken here."""

    def fit(self, signal: np.ndarray, label: np.ndarray, validation: object) -> list[dict[str, Any]]:
        vectors = self.vectors(signal, fit=True)
        fitted = SVC(C=self.config.svm_c, gamma=1 / vectors.shape[1]).fit(vectors, label)
        sign = -1 if len(fitted.classes_) == 2 else 1  # scikit-learn flips libsvm's sign for two classes.
        self.arrays |= {
            "classes": fitted.classes_,
            "vectors": fitted.support_vectors_,
            "counts": fitted.n_support_,
            "coefficients": sign * fitted.dual_coef_,
            "intercepts": sign * fitted.intercept_,
        }
        return []

    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        classes, edges = self.arrays["classes"], np.cumsum(self.arrays["counts"])[:-1]
        kernels = np.split(rbf_kernel(self.vectors(signal), self.arrays["vectors"]), edges, axis=1)
        coefficients = np.split(self.arrays["coefficients"], edges, axis=1)
        votes = np.zeros((len(signal), self.classes))
        pairs = itertools.combinations(range(len(classes)), 2)
        for (a, b), intercept in zip(pairs, self.arrays["intercepts"], strict=True):
            decision = kernels[a] @ coefficients[a][b - 1] + kernels[b] @ coefficients[b][a] + intercept
            votes[np.arange(len(signal)), np.where(decision > 0, classes[a], classes[b])] += 1
        return votes / votes.sum(axis=1, keepdims=True)


class NearestNeighbours(_Flattened):
    """k nearest neighbours by Euclidean distance. Its state is the features of every training window."""

    def fit(self, signal: np.ndarray, label: np.ndarray, validation: object) -> list[dict[str, Any]]:
        if self.config.neighbours > len(label):
            raise InputError(f"--neighbours must be at most {len(label)}, the number of training windows.")
        self.arrays.update(vectors=self.vectors(signal, fit=True).astype(np.float32), labels=label)
        return []

    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        search = NearestNeighbors(n_neighbors=self.config.neighbours, algorithm="brute").fit(
            self.arrays["vectors"]
        )
        nearest = search.kneighbors(self.vectors(signal).astype(np.float32), return_distance=False)
        return np.eye(self.classes)[self.arrays["labels"][nearest]].mean(axis=1)

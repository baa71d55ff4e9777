"""Boosting over a stream (Liu, Dong, Xie and Pei 2016): one classifier a block, and only the last block kept.

BUILD_NOTES.md says how each case that the paper leaves open is settled.
"""

import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from datasets_builders.schema import Schema
from harjax.config import Config
from harjax.features.stream import stream_features
from harjax.models import learners
from harjax.models.estimators import compile_features
from harjax.models.learners import Arrays


def reweigh(estimate: np.ndarray, correct: np.ndarray, classes: int) -> tuple[np.ndarray, float]:
    """Returns a block's weights and β, from their estimate and where the last classifier is right.

    With `e` the estimate's weight on the errors, `β = e / ((classes - 1)(1 - e))` multiplies the weights
    of the rest. An `e` below half a window's counts as that, and β is at most 1.
    """
    error = max(float(estimate[~correct].sum()), 0.5 / len(estimate))
    beta = 1.0 if error >= 1 - 1 / classes else error / ((classes - 1) * (1 - error))
    weights = np.where(correct, beta * estimate, estimate)
    return weights / weights.sum(), beta


class Booster:
    """The classifiers, their votes and the last block. The baseline `bann` keeps every block instead."""

    def __init__(self, config: Config, schema: Schema, arrays: Arrays) -> None:
        self.config, self.classes, self.arrays = config, len(schema.classes), arrays
        self.features = compile_features(lambda signal: stream_features(signal, schema))

    @property
    def blocks(self) -> int:
        return int(self.arrays.get("blocks", 0))

    def _classifiers(self) -> list[Arrays]:
        classifiers: list[Arrays] = [{} for _ in self.arrays["votes"]]
        for name, array in self.arrays.items():
            if name.startswith("classifiers."):
                _, index, part = name.split(".")
                classifiers[int(index)][part] = array
        return classifiers

    def _keep(self, index: int, classifier: Arrays) -> None:
        for name in [name for name in self.arrays if name.startswith(f"classifiers.{index}.")]:
            del self.arrays[name]
        self.arrays |= {f"classifiers.{index}.{part}": array for part, array in classifier.items()}

    def partial_fit(self, values: np.ndarray, label: np.ndarray) -> None:
        """Learns from one block of features."""
        random = np.random.default_rng([self.config.seed, self.blocks])
        seed, state = int(random.integers(2**31)), self.arrays
        if self.config.learner == "bann":
            if self.blocks:
                values = np.concatenate([state["values"], values])
                label = np.concatenate([state["label"], label])
            self._keep(0, learners.fit_network(values, label, seed))
            state.update(values=values, label=label, votes=np.ones(1), blocks=np.array(self.blocks + 1))
            return
        weights, votes = np.full(len(label), 1 / len(label)), np.ones(1)
        if self.blocks:
            estimate = learners.map_weights(
                self.config.mapping, state["values"], state["weights"], values, seed
            )
            correct = learners.classify(self._classifiers()[-1], values) == label
            weights, beta = reweigh(estimate, correct, self.classes)
            votes = np.append(state["votes"], np.log(1 / beta))
            # The first classifier has no β of its own, and this one measures its errors.
            if self.blocks == 1:
                votes[0] *= votes[1]
        if len(np.unique(label)) == 1:  # Its classifier would predict that one class for every window.
            votes[-1] = 0
        drawn = random.choice(len(label), len(label), p=weights)
        if self.config.learner == "wdt":
            classifier = learners.fit_tree(values, label, weights, seed)
        elif self.config.learner == "pdt":
            classifier = learners.fit_tree(values[drawn], label[drawn], None, seed)
        else:
            classifier = learners.fit_network(values[drawn], label[drawn], seed)
        self._keep(self.blocks, classifier)
        state.update(values=values, weights=weights, votes=votes, blocks=np.array(self.blocks + 1))

    def fit(
        self, signal: np.ndarray, label: np.ndarray, validation: tuple[np.ndarray, np.ndarray] | None
    ) -> list[dict[str, Any]]:
        """Feeds windows in blocks, after any fed before, and returns a row for each block."""
        values, size, history = self.features(signal), self.config.block_size, []
        checked = None if validation is None else (self.features(validation[0]), validation[1])
        order = np.arange(len(label))
        if self.config.stream_order == "shuffled":
            order = np.random.default_rng([self.config.seed, self.blocks, 1]).permutation(order)
        # A remainder of under half a block joins the one before: it would get a full vote from little data.
        with threadpool_limits(1):  # On products this small, threads cost more than they save.
            for rows in np.split(order, range(size, len(order) - size // 2 + 1, size)):
                began = time.perf_counter()
                self.partial_fit(values[rows], label[rows])
                row: dict[str, Any] = {
                    "epoch": self.blocks,
                    "windows": len(rows),
                    "windows_per_second": len(rows) / (time.perf_counter() - began),
                }
                row["train_accuracy"] = self._accuracy(values[rows], label[rows])
                history.append(
                    row | {"validation_accuracy": None if checked is None else self._accuracy(*checked)}
                )
        return history

    def _accuracy(self, values: np.ndarray, label: np.ndarray) -> float:
        return float(np.mean(self.vote(values).argmax(axis=1) == label))

    def vote(self, values: np.ndarray) -> np.ndarray:
        """Returns each class's share of the weighted votes. If all votes are zero, the newest classifier decides."""
        votes = self.arrays["votes"]
        votes = votes if votes.any() else np.eye(len(votes))[-1]
        tally = np.zeros((len(values), self.classes))
        for classifier, vote in zip(self._classifiers(), votes, strict=True):
            tally[np.arange(len(values)), learners.classify(classifier, values)] += vote
        return tally / votes.sum()

    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        return self.vote(self.features(signal))

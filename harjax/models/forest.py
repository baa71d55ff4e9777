"""Extra trees on handcrafted features: fitted by scikit-learn, then kept and run as plain arrays."""

from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier

from datasets_builders.schema import Schema
from harjax.config import Config
from harjax.features.handcrafted import handcrafted
from harjax.hardware import machine

_WINDOWS_AT_A_TIME = 256


class Forest:
    """Fully grown trees, with their nodes concatenated. A probability is the share of trees that vote for a class."""

    def __init__(self, config: Config, schema: Schema, arrays: dict[str, np.ndarray]) -> None:
        self.config, self.schema, self.arrays = config, schema, arrays

    def vectors(self, signal: np.ndarray) -> np.ndarray:
        """Returns the features of raw windows."""
        firsts = range(0, len(signal), _WINDOWS_AT_A_TIME)
        return np.concatenate([handcrafted(signal[n : n + _WINDOWS_AT_A_TIME], self.schema) for n in firsts])

    def fit(self, signal: np.ndarray, label: np.ndarray, validation: object) -> list[dict[str, Any]]:
        forest = ExtraTreesClassifier(
            self.config.trees, random_state=self.config.seed, n_jobs=machine.cores()
        )
        trees = [member.tree_ for member in forest.fit(self.vectors(signal), label).estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = np.hstack([np.stack([tree.children_left, tree.children_right]) for tree in trees])
        offsets = np.repeat(roots, [tree.node_count for tree in trees])
        leaf_classes = forest.classes_[np.concatenate([tree.value[:, 0].argmax(axis=1) for tree in trees])]
        is_leaf = children[0] < 0
        self.arrays |= {
            "roots": roots.astype(np.int32),
            "children": np.where(is_leaf, -1, children + offsets).astype(np.int32),
            # A leaf tests no feature, so its class is stored here.
            "features": np.where(is_leaf, leaf_classes, np.concatenate([t.feature for t in trees])).astype(
                np.int32
            ),
            "thresholds": np.concatenate([tree.threshold for tree in trees]),
        }
        return []

    def probabilities(self, signal: np.ndarray) -> np.ndarray:
        vectors = self.vectors(signal)
        roots, children, features = (self.arrays[name] for name in ("roots", "children", "features"))
        window, node = np.repeat(np.arange(len(vectors)), len(roots)), np.tile(roots, len(vectors))
        moving = np.arange(len(node))
        while len(moving := moving[children[0, node[moving]] >= 0]):
            at = node[moving]
            goes_right = vectors[window[moving], features[at]] > self.arrays["thresholds"][at]
            node[moving] = children[goes_right.astype(int), at]
        votes = np.zeros((len(vectors), len(self.schema.classes)))
        np.add.at(votes, (window, features[node]), 1 / len(roots))
        return votes

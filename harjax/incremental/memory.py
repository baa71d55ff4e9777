"""Gives a network what it remembers beside its weights: class statistics, shots, and the correction fitted to them."""

import numpy as np

from harjax.data.drawing import balanced_rows, in_turns, random_rows
from harjax.data.splits import Split
from harjax.incremental.parent import UpdateData
from harjax.incremental.predictor import Predictor
from harjax.models.few_shot import GUESS_RIDGE, SHOT_RIDGE, STRENGTH, Shots
from harjax.models.keys import SUMMARISED_A_CLASS, ClassStatistics, KeySpace
from harjax.storage.checkpoints import Checkpoint, flatten
from harjax.training.labeller import propagate

MOST_SHOTS, _ANCHORS_A_CLASS = 4096, 40


class Memory:
    """The keys of one network: those that the parent stored, and those of the new windows.

    Args:
        network: The network, in the child's checkpoint.
        parent: The parent.
        has_moved: Whether the network's weights differ from the parent's.
        data: The update's windows.
        predictor: Predicts those.
        split: The model's rows of the new windows.
    """

    def __init__(
        self,
        network: Checkpoint,
        parent: Checkpoint,
        has_moved: bool,
        data: UpdateData,
        predictor: Predictor,
        split: Split,
    ) -> None:
        self._network, self._predictor, self._split = network, predictor, split
        self._windows, self._random = data.joined, np.random.default_rng(network.config.seed)
        self._class_count, earlier = len(network.schema.classes), parent.part("classes", ClassStatistics)
        rows = self._balanced(
            np.concatenate([split.train, data.rows["replay"], data.rows["guard"]]), SUMMARISED_A_CLASS
        )
        label = self._windows.label[rows]

        # The classes that the network itself was trained on come first.
        self._trained = self._class_count if has_moved else len(parent.schema.classes)
        if earlier:
            self._space = parent.space
            self._trained = self._trained if has_moved else self._space.classes_in(earlier.mean)
        else:
            self._space = KeySpace.fit(*self._described(rows), label, self._windows.subject[rows])
        self._classes = ClassStatistics.fit(self._keys(rows), label, self._class_count)
        if earlier and not has_moved:
            self._classes = self._classes.after(earlier)
        self._anchors = self._anchors_among(data.rows["replay"], data.unguarded)

        # A class that only shots have taught can lose windows to any other's shots. Unless that can be measured,
        # the new shots of known classes serve only their owners.
        absent = np.setdiff1d(np.flatnonzero(parent.learned), self._windows.label[split.train])
        is_at_risk = np.any(np.setdiff1d(absent, data.kept["guard"].label) >= self._trained)
        self._unshared = np.flatnonzero(parent.learned & is_at_risk)

        # The exemplars of an earlier release fit only the parent's network, so their raw windows become shots.
        is_converted = has_moved and parent.under("exemplars")
        self._shots, self._new = (
            self._shots_of(data.rows["shown"] if is_converted else rows[:0]),
            self._shots_of(rows[:0]),
        )
        if stored := parent.part("shots", Shots):
            self._shots = stored.of_people.then(self._shots)

    def _balanced(self, rows: np.ndarray, a_class: int) -> np.ndarray:
        return rows[
            balanced_rows(self._windows.label[rows], self._windows.subject[rows], a_class, self._random)
        ]

    def _described(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        probabilities = self._predictor.uncorrected(self._network, rows)[:, : self._trained]
        return self._predictor.statistics(self._network, rows), probabilities

    def _keys(self, rows: np.ndarray) -> np.ndarray:
        return self._space.keys(*self._described(rows))

    def _anchors_among(self, replay: np.ndarray, unguarded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the keys and labels of old windows, and for the classes that lack those, of random draws."""
        label = self._windows.label
        rows = self._balanced(replay[~np.isin(label[replay], unguarded)], _ANCHORS_A_CLASS)
        keys, drawn = self._classes.draw(_ANCHORS_A_CLASS, self._random)
        is_needed = ~np.isin(drawn, label[rows])
        return np.concatenate([self._keys(rows), keys[is_needed]]), np.append(label[rows], drawn[is_needed])

    def _shots_of(self, rows: np.ndarray) -> Shots:
        names, which = np.unique(self._windows.subject[rows], return_inverse=True)
        owner = np.array([self._network.record.key_of(name) for name in names], np.int64)[which]
        return Shots.of(self._keys(rows), self._windows.label[rows], owner, STRENGTH, SHOT_RIDGE)

    @property
    def has_new_shots(self) -> bool:
        """Whether any of the new shots may serve everybody."""
        return not np.isin(self._new.label, self._unshared).all()

    def add_shots(self, *, unlabelled: bool) -> None:
        """Takes the training rows as new shots, and with `unlabelled` the others too, with guessed labels."""
        shots = self._shots_of(random_rows(self._split.train, MOST_SHOTS, self._random))
        others = self._shots_of(random_rows(self._split.unlabelled, MOST_SHOTS * unlabelled, self._random))
        self._new = shots
        for owner in np.intersect1d(others.owner, shots.owner):
            self._new = self._new.then(self._guessed(shots, others.taking(others.owner == owner)))

    def _guessed(self, shots: Shots, others: Shots) -> Shots:
        """Labels one person's windows by their own model, and then by their nearest neighbours among each other."""
        own = shots.taking(shots.owner == others.owner[0])
        correction = own.anchored(*self._anchors).personal(self._space, self._class_count, own.owner[0], None)
        predicted = correction.apply_to_keys(
            self._space, others.keys, self._space.probabilities(others.keys, self._class_count)
        )
        start = np.concatenate([np.eye(self._class_count)[own.label], predicted])
        spread = propagate(own.then(others).keys, start, np.arange(len(start)) < len(own.label))
        return Shots.of(
            others.keys, spread[len(own.label) :].argmax(axis=1), others.owner, STRENGTH, GUESS_RIDGE
        )

    def _anchored(self, strength: float) -> Shots:
        """When the memory is full, people share it equally, and each loses guesses first and then old shots."""
        is_shared = ~np.isin(self._new.label, self._unshared)
        shots = self._shots.then(self._new._replace(strength=np.float32(strength) * is_shared))
        order = np.lexsort([-np.arange(len(shots.label)), shots.ridge])
        kept = shots.taking(np.sort(order[in_turns(shots.owner[order])[:MOST_SHOTS]]))
        return kept.anchored(*self._anchors)

    def remembered(self, strength: float = 0.0, *, refit: bool = True) -> Checkpoint:
        """Returns the network with the new shots at some strength. Without `refit` it keeps any correction it has."""
        shots = self._anchored(strength)
        arrays = flatten("space", self._space) | flatten("classes", self._classes)
        if len(shots.of_people.label):
            arrays |= flatten("shots", shots)
        if refit:
            arrays |= flatten("correction", shots.shared(self._space, self._class_count))
        return self._network.with_arrays(arrays)

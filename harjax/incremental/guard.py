"""Decides whether a candidate may replace a model: it must gain on the new people, and cost nobody else."""

from collections.abc import Iterator

import numpy as np

from harjax.data.splits import Split
from harjax.incremental.parent import UpdateData
from harjax.incremental.predictor import Predictor
from harjax.models.keys import ClassStatistics, KeySpace
from harjax.results.changes import standard_error
from harjax.storage.checkpoints import Checkpoint

# The greatest loss that may pass for noise, however few the windows.
_MOST_NOISE = 0.25
# Neighbouring windows err together.
_BLOCK_WINDOWS = 4
_DRAWS_A_CLASS = 400
# With fewer windows than this, a change could not be told from chance.
_FEW_WINDOWS, _FEW_PEOPLE = 20, 3


class Guard:
    """Compares models on new windows and on old ones, and never on a window that is scored.

    Attributes:
        refusals: For each kind of candidate, a sentence on the first one that it refused.
    """

    def __init__(self, data: UpdateData, predictor: Predictor, split: Split) -> None:
        self._predictor = predictor
        self._new = (
            split.validation
            if len(split.validation) >= _FEW_WINDOWS
            else np.union1d(split.train, split.validation)
        )
        # The parent has learned its replay buffer by heart, so that is used only where held-out windows are few.
        guard, replay = data.kept["guard"], data.kept["replay"]
        is_needed = (guard.label[None] == replay.label[:, None]).sum(axis=1) < _FEW_WINDOWS
        is_needed |= (guard.generation[None] == replay.generation[:, None]).sum(axis=1) < _FEW_WINDOWS
        self._samples = (guard, data.rows["guard"]), (replay[is_needed], data.rows["replay"][is_needed])
        self._unguarded = data.unguarded
        self.refusals: dict[str, str] = {}

    def admits(
        self, kind: str, title: str, candidate: Checkpoint, rival: Checkpoint, baseline: Checkpoint
    ) -> bool:
        """Whether a candidate beats its rival on the new people, and loses only noise of what the baseline knows."""
        if reason := self._harm(candidate, baseline) or self._lack_of_gain(candidate, rival):
            self.refusals.setdefault(kind, f"{title} {reason}.")
        return not reason

    def _gains(self, candidate: Checkpoint, rival: Checkpoint, rows: np.ndarray) -> np.ndarray:
        """Returns 1 for each row that only the candidate gets right, and -1 for each that only the rival does."""
        return self._predictor.is_right(candidate, rows).astype(int) - self._predictor.is_right(rival, rows)

    def _lack_of_gain(self, candidate: Checkpoint, rival: Checkpoint) -> str | None:
        return (
            None if self._gains(candidate, rival, self._new).sum() > 0 else "gained nothing on the new people"
        )

    def _harm(self, candidate: Checkpoint, rival: Checkpoint) -> str | None:
        """Describes the greatest loss of a class or a generation, unless all are within noise."""
        groups = self._gains_by_group(candidate, rival)
        losses = [(-gains.mean(), title) for title, gains, noise in groups if -gains.mean() > noise]
        return f"would cost {100 * max(losses)[0]:.0f} points of {max(losses)[1]}" if losses else None

    def _gains_by_group(
        self, candidate: Checkpoint, rival: Checkpoint
    ) -> Iterator[tuple[str, np.ndarray, float]]:
        classes = candidate.schema.classes
        for sample, rows in self._samples:
            gains = self._gains(candidate, rival, rows)
            for label in np.unique(sample.label):
                own, subject = gains[sample.label == label], sample.subject[sample.label == label]
                yield (
                    f"other people's {classes[label]}",
                    own,
                    max(_noise(own), _noise_among_people(own, subject)),
                )
            for generation in np.unique(sample.generation):
                own = gains[sample.generation == generation]
                yield f"generation {generation}'s accuracy", own, _noise(own)
        # Random keys stand in for missing windows. The two models then have the same network.
        if len(self._unguarded) and (statistics := candidate.part("classes", ClassStatistics)):
            keys, label = statistics.draw(_DRAWS_A_CLASS, np.random.default_rng(0))
            space = candidate.space
            ours, theirs = (_answers(model, space, keys) == label for model in (candidate, rival))
            for number in np.intersect1d(self._unguarded, label):
                own = (ours.astype(int) - theirs)[label == number]
                yield f"{classes[number]}, by its statistics", own, _noise(own)


def _noise(gains: np.ndarray) -> float:
    """Returns two standard errors of a change in accuracy, but no more than two of an accuracy of 50% itself."""
    paired = 2 * standard_error(gains, np.arange(len(gains)) // _BLOCK_WINDOWS)
    return min(paired, len(gains) ** -0.5, _MOST_NOISE)


def _noise_among_people(gains: np.ndarray, subject: np.ndarray) -> float:
    """Any training turns a few people's answers for a whole class, either way. That says little of other people's."""
    return min(2 * standard_error(gains, subject), _MOST_NOISE) if len(set(subject)) >= _FEW_PEOPLE else 0.0


def _answers(model: Checkpoint, space: KeySpace, keys: np.ndarray) -> np.ndarray:
    probabilities = space.probabilities(keys, len(model.schema.classes))
    if model.correction:
        probabilities = model.correction[0].apply_to_keys(space, keys, probabilities)
    return probabilities.argmax(axis=1)

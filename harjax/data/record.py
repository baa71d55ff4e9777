"""The people and recordings that a model and its ancestors learned from, for detecting leakage in a score."""

import dataclasses
import enum

import numpy as np

from harjax.data.origins import END, NAME, PERSON, RECORDING, START, keys_of, overlapping, same_people

_ROLE = END + 1
_FIRST = np.iinfo(np.int64).min


class Role(enum.IntEnum):
    """How a window was used in training."""

    LABELLED = 0
    UNLABELLED = 1
    VALIDATION = 2


class Finding(enum.IntEnum):
    """Kinds of leakage, from the mildest to the worst. Results have the names in lower case."""

    NONE = 0
    VALIDATED_ON = 1
    SAME_PEOPLE = 2
    SEEN_UNLABELLED = 3
    LEAKING = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """Each row is the origin of a stretch of a recording, with its person's keys salted, and then its `Role`.

    The first row holds only the salt. The first windows that are added decide it, so a line of checkpoints has one.
    """

    rows: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, _ROLE + 1), np.int64))

    @classmethod
    def salted_by(cls, numbers: np.ndarray) -> "Record":
        """Returns a record that has only a salt, which is derived from the numbers."""
        return cls(np.array([[_FIRST] * END + [keys_of("", numbers.sum()), _FIRST]]))

    def key_of(self, name: str) -> int:
        """Returns the salted key of a person's bare name, which is the same in a whole line of checkpoints."""
        return int(self._salted(keys_of("", name)))

    def salted(self, origin: np.ndarray) -> np.ndarray:
        """Returns origins with their people's keys as this record holds them."""
        return np.c_[self._salted(origin[:, :RECORDING]), origin[:, RECORDING:]]

    def _salted(self, keys: np.ndarray) -> np.ndarray:
        return keys_of(f"{self.rows[:1, END].sum()}:", keys)

    def adding(self, role: Role, origin: np.ndarray) -> "Record":
        """Adds windows, merging those that are less than half a window apart into one stretch."""
        if len(origin) and not len(self.rows):
            return Record.salted_by(origin[:, START:]).adding(role, origin)
        origin = self.salted(origin)
        ordered = origin[np.lexsort(origin[:, [START, RECORDING, PERSON]].T)]
        gap = ordered[1:, START] - ordered[:-1, END] > (ordered[1:, END] - ordered[1:, START]) / 2
        breaks = gap | (ordered[1:, :START] != ordered[:-1, :START]).any(axis=1)
        firsts = np.flatnonzero(np.append(True, breaks))[: len(ordered)]
        stretches = np.c_[
            ordered[firsts, :END], np.maximum.reduceat(ordered[:, END], firsts), np.full(len(firsts), role)
        ]
        return Record(np.unique(np.concatenate([self.rows, stretches]), axis=0))

    def personalised(self, parent: "Record") -> "Record":
        """Returns a record in which the people that fine-tuning added are not leakage, but their windows are."""
        windows = self.rows.copy()
        windows[:, [PERSON, NAME]] = 1  # No name has that key.
        return Record(np.concatenate([parent.rows, windows]))

    def findings(self, origin: np.ndarray) -> np.ndarray:
        """Returns the worst `Finding` of each window. Every score is checked for leakage here."""
        origin = self.salted(origin)
        labelled, unlabelled, validation = (self.rows[self.rows[:, _ROLE] == role, :_ROLE] for role in Role)
        tests = {
            Finding.LEAKING: overlapping(origin, labelled),
            Finding.SEEN_UNLABELLED: overlapping(origin, unlabelled),
            Finding.SAME_PEOPLE: same_people(origin, labelled) | same_people(origin, unlabelled),
            Finding.VALIDATED_ON: same_people(origin, validation) | overlapping(origin, validation),
        }
        return np.select(list(tests.values()), list(tests), Finding.NONE)

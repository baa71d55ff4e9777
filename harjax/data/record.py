"""The people and recordings that a model and its ancestors learned from, for detecting leakage in a score."""

import dataclasses
import enum

import numpy as np

from harjax.data.drawing import rank_within
from harjax.data.origins import (
    END,
    FINGERPRINT,
    NAME,
    PERSON,
    RECORDING,
    START,
    keys_of,
    overlapping,
    same_people,
)

_ROLE = FINGERPRINT + 1
_SORTS_FIRST = -(2**63)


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
    """Each row is the origin of a stretch of a recording, with the fingerprint of its first window, and its `Role`.

    The keys of people are salted. The salt has the first row to itself, and derives from the first windows added.
    """

    rows: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, _ROLE + 1), np.int64))

    @classmethod
    def salted_by(cls, numbers: np.ndarray) -> "Record":
        """Returns a record that has only a salt, which is derived from the numbers."""
        return cls(np.array([[_SORTS_FIRST] * FINGERPRINT + [keys_of("", numbers.sum()), -1]]))

    def salted(self, origin: np.ndarray) -> np.ndarray:
        """Returns origins with their people's keys as this record holds them."""
        return np.c_[
            keys_of(f"{self.rows[:1, FINGERPRINT].sum()}:", origin[:, :RECORDING]), origin[:, RECORDING:]
        ]

    def key_of(self, name: str) -> int:
        """Returns the salted key of a person's bare name. A checkpoint's descendants give the same one."""
        return self.salted(keys_of("", [[name]])).item()

    def adding(self, role: Role, origin: np.ndarray) -> "Record":
        """Adds windows, merging those that are less than half a window apart into stretches."""
        if len(origin) and not len(self.rows):
            return self.salted_by(origin[:, START:]).adding(role, origin)
        ordered = self.salted(origin[np.lexsort(origin[:, [START, RECORDING, PERSON]].T)])
        gap = ordered[1:, START] - ordered[:-1, END] > (ordered[1:, END] - ordered[1:, START]) / 2
        breaks = gap | (ordered[1:, :START] != ordered[:-1, :START]).any(axis=1)
        # A stretch also starts 0, 1, 4, 9... windows from the recording's end, so n windows leave √n fingerprints.
        is_square = np.sqrt(rank_within(ordered[::-1, RECORDING]))[::-1] % 1 == 0
        firsts = np.flatnonzero(np.append(True, breaks) | is_square)
        stretches = np.insert(ordered[firsts], _ROLE, role, axis=1)
        stretches[:, END] = np.maximum.reduceat(ordered[:, END], firsts)
        return Record(np.unique(np.r_[self.rows, stretches], axis=0))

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

"""Raw windows that a workdir keeps for later updates, to rehearse and to measure forgetting on."""

import dataclasses
from typing import Self

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.drawing import groups_by_class, rank_within
from harjax.data.origins import of_stored_names, origins, overlapping
from harjax.data.rows import end_to_end, take


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """Some labelled windows.

    `length` equals the window where there is no padding. `generation` counts the ancestors of the model that they
    were first kept for.
    """

    signal: np.ndarray
    label: np.ndarray
    length: np.ndarray
    subject: np.ndarray
    origin: np.ndarray
    generation: np.ndarray

    @classmethod
    def of(cls, windows: Windows, rows: np.ndarray, generation: int = 0) -> Self:
        """Copies rows out of a dataset."""
        return cls(
            take(windows.signal, rows),
            windows.label[rows],
            _lengths(windows)[rows],
            windows.subject[rows],
            origins(windows)[rows],
            np.full(len(rows), generation),
        )

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, rows: np.ndarray) -> "Sample":
        return Sample(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Sample") -> "Sample":
        return Sample(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def halves(self) -> tuple["Sample", "Sample"]:
        """Divides each person's each class in two, in the order of the rows. The halves share no sample."""
        series = groups_by_class(self.subject, self.label)
        is_second = rank_within(series) >= np.bincount(series)[series] // 2
        return self[~is_second & ~overlapping(self.origin, self.origin[is_second])], self[is_second]

    def to_arrays(self, prefix: str) -> dict[str, np.ndarray]:
        """Returns the columns by dotted names, or nothing if there is no window."""
        return {f"{prefix}.{name}": column for name, column in vars(self).items() if len(self)}

    @classmethod
    def from_arrays(cls, prefix: str, arrays: dict[str, np.ndarray], shape: tuple[int, ...]) -> Self:
        """Undoes `to_arrays`, given a window's shape."""
        none = np.zeros(0, np.int32)
        empty = cls(
            np.zeros((0, *shape), np.float32), none, none, none.astype(str), of_stored_names("", []), none
        )
        return cls(*(arrays.get(f"{prefix}.{name}", column) for name, column in vars(empty).items()))


def _lengths(windows: Windows) -> np.ndarray:
    return (
        np.full(len(windows), windows.schema.window, np.int32) if windows.length is None else windows.length
    )


def followed_by(windows: Windows, sample: Sample) -> Windows:
    """Appends a sample to a dataset. Only the columns that training and scoring read are extended."""
    length = np.concatenate([_lengths(windows), sample.length])
    return dataclasses.replace(
        windows,
        signal=end_to_end([windows.signal, sample.signal]),
        label=np.concatenate([windows.label, sample.label]),
        subject=np.concatenate([windows.subject, sample.subject]),
        recording=np.concatenate([windows.recording, np.full(len(sample), "")]),
        origin=np.concatenate([origins(windows), sample.origin]),
        file=None,
        file_s=None,
        length=None if np.all(length == windows.schema.window) else length,
    )

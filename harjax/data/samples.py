"""Raw windows that a checkpoint keeps, such as its replay buffer, so that fine-tuning needs no old data."""

import dataclasses
from typing import Self

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.origins import of_stored_names, origins
from harjax.data.rows import end_to_end, take


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """Some labelled windows. `length` equals the window where there is no padding."""

    signal: np.ndarray
    label: np.ndarray
    length: np.ndarray
    subject: np.ndarray
    origin: np.ndarray

    @classmethod
    def of(cls, windows: Windows, rows: np.ndarray) -> Self:
        """Copies rows out of a dataset."""
        return cls(
            take(windows.signal, rows),
            windows.label[rows],
            _lengths(windows)[rows],
            windows.subject[rows],
            origins(windows)[rows],
        )

    @property
    def length_if_padded(self) -> np.ndarray | None:
        """The lengths, or None if no window is padded."""
        return self.length if np.any(self.length < self.signal.shape[1]) else None

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, rows: np.ndarray) -> "Sample":
        return Sample(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Sample") -> "Sample":
        return Sample(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def to_arrays(self, prefix: str) -> dict[str, np.ndarray]:
        """Returns the columns as numbers, which is all that Orbax stores: names become their code points."""
        if not len(self):
            return {}
        letters = as_code_points(self.subject.tolist())
        return {f"{prefix}.{name}": column for name, column in (vars(self) | {"subject": letters}).items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], shape: tuple[int, int]) -> Self:
        """Undoes `to_arrays`, given its arrays without the prefix, and a window's shape."""
        nothing = np.zeros(0, np.int32)
        empty = {"signal": np.zeros((0, *shape), np.float32), "label": nothing, "length": nothing}
        subject = from_code_points(arrays.get("subject", np.zeros((0, 1), np.uint32)))
        return cls(**empty | {"origin": of_stored_names("", [])} | arrays | {"subject": subject})


def _lengths(windows: Windows) -> np.ndarray:
    return (
        np.full(len(windows), windows.schema.window, np.int32) if windows.length is None else windows.length
    )


def as_code_points(names: list[str]) -> np.ndarray:
    """Returns one or more names as uint32 [names, letters], since Orbax stores only numbers."""
    return np.array(names, str).view(np.uint32).reshape(len(names), -1)


def from_code_points(letters: np.ndarray) -> np.ndarray:
    """Undoes `as_code_points`."""
    return np.ascontiguousarray(letters).view(f"U{letters.shape[1]}")[:, 0]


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

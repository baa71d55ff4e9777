"""The bounded samples of raw windows that a checkpoint keeps, so that fine-tuning needs no old data."""

import dataclasses
from typing import Any, Self

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.rows import Lazy, take


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """Some labelled windows. `length` equals the window where there is no padding."""

    signal: np.ndarray
    label: np.ndarray
    length: np.ndarray
    subject: np.ndarray

    @classmethod
    def of(cls, windows: Windows, rows: np.ndarray) -> Self:
        """Copies rows out of a dataset."""
        length = (
            np.full(len(rows), windows.schema.window, np.int32)
            if windows.length is None
            else windows.length[rows]
        )
        return cls(take(windows.signal, rows), windows.label[rows], length, windows.subject[rows])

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
        letters = np.array(self.subject.tolist(), str).view(np.uint32).reshape(len(self), -1)
        return {f"{prefix}.{name}": column for name, column in (vars(self) | {"subject": letters}).items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], shape: tuple[int, int]) -> Self:
        """Undoes `to_arrays`, given its arrays without the prefix and a window's shape."""
        if not arrays:
            return cls(
                np.zeros((0, *shape), np.float32),
                np.zeros(0, np.int32),
                np.zeros(0, np.int32),
                np.zeros(0, str),
            )
        letters = np.ascontiguousarray(arrays["subject"])
        return cls(**(arrays | {"subject": letters.view(f"U{letters.shape[1]}")[:, 0]}))


def followed_by(windows: Windows, sample: Sample) -> Windows:
    """Returns the windows and then the sample's, as far as training and scoring read them."""
    count, size = len(windows), windows.schema.window

    def read(rows: np.ndarray) -> np.ndarray:
        signal = np.empty((len(rows), *windows.signal.shape[1:]), np.float32)
        signal[rows < count] = take(windows.signal, rows[rows < count])
        signal[rows >= count] = sample.signal[rows[rows >= count] - count]
        return signal

    length = np.concatenate(
        [np.full(count, size, np.int32) if windows.length is None else windows.length, sample.length]
    )
    signal: Any = Lazy(read, (count + len(sample), *windows.signal.shape[1:]))
    return dataclasses.replace(
        windows,
        signal=signal,
        label=np.concatenate([windows.label, sample.label]),
        subject=np.concatenate([windows.subject, sample.subject]),
        length=None if np.all(length == size) else length,
    )

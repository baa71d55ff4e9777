"""Where each window comes from, as numbers that mean the same in any selection, pool or conversion of its dataset.

An origin is a row of int64: keys of the person, of their bare name and of the recording, and then the microseconds at
which the window starts and ends.
"""

import dataclasses
import hashlib

import numpy as np
from numpy.typing import ArrayLike

from datasets_builders.schema import Windows
from harjax.data.cohorts import OWN, cohort, person

PERSON, NAME, RECORDING, START, END = range(5)


def dataset_of(windows: Windows) -> str:
    """Returns what `--dataset` calls the windows."""
    return windows.source.rpartition("@")[0]


def with_origin(windows: Windows, dataset: str) -> Windows:
    """Stores each window's origin, so that it survives selection and conversion. `dataset` names a user's own data."""
    if windows.origin is not None:
        return windows
    known, _, digest = windows.source.rpartition("@")
    dataset = dataset if cohort(known) == OWN else known
    # Positions that were recorded at once share a session and its clock.
    recording, start_s = windows.recording, windows.start / windows.schema.rate_hz
    if windows.session is not None and windows.time_s is not None:
        recording, start_s = np.char.add(windows.subject, np.char.mod("/%d", windows.session)), windows.time_s
    # Half a sample short, so that rounding never makes neighbours overlap.
    end_s = start_s + (windows.schema.window - 0.5) / windows.schema.rate_hz
    columns = (
        keys_of(f"{cohort(dataset)}:", windows.subject),
        keys_of("", windows.subject),
        keys_of(digest, recording),
    )
    origin = np.column_stack([*columns, np.round(1e6 * np.c_[start_s, end_s]).astype(np.int64)])
    return dataclasses.replace(windows, source=f"{dataset}@{digest}", origin=origin)


def origins(windows: Windows) -> np.ndarray:
    """Returns [windows, 5]."""
    return np.asarray(with_origin(windows, dataset_of(windows)).origin)


def starts_s(windows: Windows) -> np.ndarray:
    """Returns when each window starts: in the user's own file, or else in its recording or session."""
    return origins(windows)[:, START] / 1e6 if windows.file_s is None else windows.file_s


def of_stored_names(dataset: str, subjects: np.ndarray | list[str]) -> np.ndarray:
    """Returns origins that identify only the person, from the subjects' names in a checkpoint.

    Whatever was passed as `data=` is called `arrays` there, so its people match anyone of their name.
    """
    names = [name if dataset == "arrays" else ":".join(person(dataset, name)) for name in subjects]
    origin = np.zeros((len(names), END + 1), np.int64)
    origin[:, PERSON] = keys_of("", names)
    return origin


def same_people(origin: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Marks the windows whose person also appears in `others`."""
    by_name = np.isin(origin[:, NAME], others[:, PERSON]) | np.isin(origin[:, PERSON], others[:, NAME])
    return by_name | np.isin(origin[:, PERSON], others[:, PERSON])


def overlapping(origin: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Marks the windows that share a sample or a moment with any of the others."""
    both, count = np.concatenate([origin, others]), len(origin)
    # One axis for all recordings, laid end to end.
    rank = np.unique(both[:, START:], return_inverse=True)[1].reshape(-1, 2)
    start, end = (rank + rank.size * np.unique(both[:, RECORDING], return_inverse=True)[1][:, None]).T
    begun = np.searchsorted(np.sort(start[count:]), end[:count], "left")
    return begun > np.searchsorted(np.sort(end[count:]), start[:count], "right")


def keys_of(prefix: str, names: ArrayLike) -> np.ndarray:
    """Returns, in the shape of `names`, the first 64 bits of the SHA-256 of each after the prefix."""
    distinct, which = np.unique(names, return_inverse=True)
    digests = (hashlib.sha256(f"{prefix}{name}".encode(errors="replace")).digest()[:8] for name in distinct)
    return np.frombuffer(b"".join(digests), "<i8")[which]

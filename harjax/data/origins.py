"""Where each window comes from, as numbers that mean the same in any selection, pool or conversion of its dataset.

An origin is a row of int64: keys of the person, of their bare name and of the recording, the microseconds at which the
window starts and ends, and the fingerprint of its samples.
"""

import dataclasses
import hashlib

import numpy as np
from numpy.typing import ArrayLike

from datasets_builders.schema import Windows
from harjax.data.cohorts import OWN, cohort, person
from harjax.data.fingerprints import fingerprints

PERSON, NAME, RECORDING, START, END, FINGERPRINT = range(6)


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
        np.round(1e6 * np.c_[start_s, end_s]).astype(np.int64),
        fingerprints(windows),
    )
    return dataclasses.replace(windows, source=f"{dataset}@{digest}", origin=np.column_stack(columns))


def origins(windows: Windows) -> np.ndarray:
    """Returns [windows, 6]."""
    return np.asarray(with_origin(windows, dataset_of(windows)).origin)


def starts_s(windows: Windows) -> np.ndarray:
    """Returns when each window starts: in the user's own file, or else in its recording or session."""
    return origins(windows)[:, START] / 1e6 if windows.file_s is None else windows.file_s


def of_stored_names(dataset: str, subjects: np.ndarray | list[str]) -> np.ndarray:
    """Returns origins that identify only the person, from the subjects' names in a checkpoint.

    Whatever was passed as `data=` is called `arrays` there, so its people match anyone of their name.
    """
    names = [name if dataset == "arrays" else ":".join(person(dataset, name)) for name in subjects]
    origin = np.zeros((len(names), FINGERPRINT + 1), np.int64)
    origin[:, PERSON] = keys_of("", names)
    return origin


def same_people(origin: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Marks the windows whose person also appears in `others`, by name or by a copy of one of their windows."""
    by_name = np.isin(origin[:, NAME], others[:, PERSON]) | np.isin(origin[:, PERSON], others[:, NAME])
    return by_name | np.isin(origin[:, PERSON], others[:, PERSON]) | _copied(origin, others, PERSON)


def overlapping(origin: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Marks the windows that share a sample or a moment with any of the others.

    A copy may be cut or timed differently, so all of a recording is marked if it has a copy of one of them.
    """
    return _simultaneous(origin, others) | _copied(origin, others, RECORDING)


def _copied(origin: np.ndarray, others: np.ndarray, column: int) -> np.ndarray:
    """Marks all windows of each person or recording that has the samples of one of `others` in another place."""
    alike = origin[np.isin(origin[:, FINGERPRINT], np.setdiff1d(others[:, FINGERPRINT], 0))]
    return np.isin(origin[:, column], alike[~_simultaneous(alike, others), column])


def _simultaneous(origin: np.ndarray, others: np.ndarray) -> np.ndarray:
    both, count = np.concatenate([origin, others]), len(origin)
    # One axis for all recordings, laid end to end.
    rank = np.unique(both[:, START:FINGERPRINT], return_inverse=True)[1].reshape(-1, 2)
    start, end = (rank + rank.size * np.unique(both[:, RECORDING], return_inverse=True)[1][:, None]).T
    begun = np.searchsorted(np.sort(start[count:]), end[:count], "left")
    return begun > np.searchsorted(np.sort(end[count:]), start[:count], "right")


def keys_of(prefix: str, names: ArrayLike) -> np.ndarray:
    """Returns, in the shape of `names`, the first 64 bits of the SHA-256 of each after the prefix."""
    distinct, which = np.unique(names, return_inverse=True)
    digests = (hashlib.sha256(f"{prefix}{name}".encode(errors="replace")).digest()[:8] for name in distinct)
    return np.frombuffer(b"".join(digests), "<i8")[which]

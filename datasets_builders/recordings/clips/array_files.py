"""What the arrays of a .npy, .npz or .mat file are: windows with their labels, or the columns of a table."""

import dataclasses
import functools
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import MIN_RATE_HZ
from datasets_builders.reading.archives import File
from datasets_builders.reading.arrays import MATLAB_OBJECTS, arrays_in, as_series, as_table
from datasets_builders.reading.containers import NoTableError, table_file
from datasets_builders.reading.isolated import decoding
from datasets_builders.reading.names import listing
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.clips.base import NAMES, Clips, stacked
from datasets_builders.recordings.tables.headers import spelt
from datasets_builders.recordings.vocabulary import sensor_in_name, sensors_of, words_in
from datasets_builders.signals.channels import channel_names

_WORDS = {
    "activity": "y|labels?|activity|activities|class|classes|targets?",
    "subject": "subj|subjects?|users?|participants?|persons?|people|groups?|pids?",
    "recording": "recordings?|trials?|sessions?",
    "position": "positions?|placements?",
    "length": "len|lengths?",
    "rate": "fs|hz|rate|freq|frequency",
}
_IDLE_WORDS = "x|data|signals?|windows?|ids?|sampling|sample|hz"


@dataclasses.dataclass(frozen=True)
class _Candidate:
    """An array that may say something of each window. That of another file is read only if it is chosen."""

    name: str
    load: Callable[[], np.ndarray]
    file: File | None = None


def read(file: File, beside: Sequence[File], overrides: Mapping[str, str], notes: Notes) -> Clips | File:
    """Returns a file's windows, or else its arrays as a table. Labels may be in the .npy files `beside` it."""
    is_single = file.path.suffix.lower() == ".npy"
    if is_single and _is_about_windows(file.path.stem, overrides):
        raise NoTableError(f"{file} holds labels, by its name. Pass the folder that has the windows too.")
    arrays = arrays_in(file)
    if arrays.pop(MATLAB_OBJECTS, None) is not None:
        unread = (
            f"{file} holds MATLAB objects, such as a table, a categorical or a string, which are not read. "
            "Convert them with table2struct or cellstr, and save again."
        )
        if not arrays:
            raise InputError(unread)
        notes.warn(unread)
    chosen = overrides.get("signal")
    if chosen and chosen not in arrays:
        raise NoTableError(
            f"{file} has no array {chosen!r}, only {listing(arrays)}. Name one with --headers=signal=NAME."
        )
    signals = {
        name: array
        for name, array in arrays.items()
        if array.ndim == 3 and array.size and array.dtype.kind in "iuf" and chosen in (None, "", name)
    }
    if not signals or (
        not chosen and any(sensor_in_name(name)[0] and own.ndim == 2 for name, own in arrays.items())
    ):
        return _as_one_table(file, arrays, chosen, notes)
    candidates = [
        _Candidate(name, functools.partial(arrays.__getitem__, name))
        for name in arrays
        if name not in signals
    ]
    if is_single:
        candidates += [
            _Candidate(other.path.stem, functools.partial(_only_array, other), other) for other in beside
        ]
    parts: dict[tuple[str, ...], dict[str, np.ndarray]] = {}
    for name, array in signals.items():
        parts.setdefault(_tag(name), {})[name] = array
    return _joined(
        file, [_clips(file, own, candidates, overrides, notes) for own in parts.values()], list(signals)
    )


def _only_array(file: File) -> np.ndarray:
    return next(iter(arrays_in(file).values()), np.zeros(0))


def _is_about_windows(stem: str, overrides: Mapping[str, str]) -> bool:
    named = stem in (overrides.get(role, "").partition(":")[0] for role in NAMES)
    return named or any(
        _tag(stem, role) in ((), ("train",), ("test",), ("val",)) for role in _WORDS if _has_word(stem, role)
    )


def _has_word(name: str, role: str) -> bool:
    return any(re.fullmatch(_WORDS[role], word) for word in words_in(name))


def _tag(name: str, role: str | None = None) -> tuple[str, ...]:
    """Returns what pairs `X_train` with `y_train`: the words that say nothing of the array's role."""
    idle = _IDLE_WORDS if role is None else f"{_IDLE_WORDS}|{_WORDS[role]}"
    return tuple(word for word in words_in(sensor_in_name(name)[1]) if not re.fullmatch(idle, word))


def _clips(
    file: File,
    signals: Mapping[str, np.ndarray],
    candidates: Sequence[_Candidate],
    overrides: Mapping[str, str],
    notes: Notes,
) -> Clips:
    """Takes one array of windows, or one for each sensor."""
    first, shape = next((name, array.shape) for name, array in signals.items())
    found = {
        role: each for role in _WORDS if (each := _chosen(file, role, _tag(first), candidates, overrides))
    }
    values = {role: _column(each, overrides.get(role, ""), shape) for role, each in found.items()}
    rate = values.pop("rate", np.zeros(0))
    if "activity" in values:
        classes = [each for each in candidates if each.name.lower() == "classes"]
        values["activity"] = _class_names(values["activity"], classes)
    counts = {len(own) for own in values.values()}
    if (
        len(counts) > 1
        or not counts <= {shape[0], shape[2]}
        or any(own.shape != shape for own in signals.values())
    ):
        sizes = ", ".join(f"{found[role].name} {len(own)}" for role, own in values.items())
        raise InputError(
            f"In {file}, {listing(signals)} has the shape {list(shape)}, which does not fit the others ({sizes}).\n"
            "Say which is which, as in --headers=signal=X,activity=y,subject=; an empty name means none."
        )
    windows_first = not counts or shape[0] in counts
    signal = np.concatenate(
        [_by_time(own if windows_first else np.moveaxis(own, 2, 0)) for own in signals.values()], axis=2
    )
    notes.say(
        f"{listing(signals)} was read as windows of {signal.shape[1]} samples and {signal.shape[2]} channels."
    )
    for role in values:
        notes.say(f"Each window's {role} was taken from the array {found[role].name}.")
    if (length := values.pop("length", None)) is not None and length.dtype.kind in "iuf":
        signal[np.arange(signal.shape[1]) >= length[:, None]] = np.nan
    sensors = [str(sensor) for name in signals if (sensor := sensor_in_name(name)[0])]
    return Clips(
        signal,
        channel_names(sensors) if 3 * len(sensors) == signal.shape[2] else (),
        {role: as_series(role, own).cast(pl.String) for role, own in values.items()},
        _rate_hz(rate),
        tuple(each.file for each in found.values() if each.file),
    )


def _rate_hz(array: np.ndarray) -> float | None:
    is_number = array.size == 1 and array.dtype.kind in "iuf"
    return float(array.item()) if is_number and MIN_RATE_HZ <= array.item() <= 2000 else None


def _class_names(labels: np.ndarray, classes: Sequence[_Candidate]) -> np.ndarray:
    """Names labels that count from 0 by an array of `classes`, if there is one. Among those, -1 is no label."""
    if labels.dtype.kind not in "iuf" or not (labels == 0).any():
        return labels
    names = np.ravel(classes[0].load()) if classes else np.zeros(0)
    if names.dtype.kind in "US" and np.isin(labels, np.arange(-1, len(names))).all():
        return np.append(names, "nan")[labels.astype(int)]
    return np.where(labels == -1, np.nan, labels)


def _by_time(array: np.ndarray) -> np.ndarray:
    """A window has more samples than channels."""
    with np.errstate(over="ignore", invalid="ignore"):
        return (array if array.shape[1] >= array.shape[2] else array.swapaxes(1, 2)).astype(np.float32)


def _chosen(
    file: File,
    role: str,
    tag: tuple[str, ...],
    candidates: Sequence[_Candidate],
    overrides: Mapping[str, str],
) -> _Candidate | None:
    if role in overrides:
        name = overrides[role].partition(":")[0]
        if name and not (found := [each for each in candidates if name in (each.name, f"{each.name}.npy")]):
            others = listing(each.name for each in candidates) or "the signal"
            raise InputError(
                f"{file} has no array {name!r}, only {others}. Name one with --headers={role}=NAME."
            )
        return found[0] if name else None
    worded = [each for each in candidates if _has_word(each.name, role)]
    found = [each for each in worded if _tag(each.name, role) == tag]
    found = found or [
        each for each in worded if not _tag(each.name, role) and (role == "rate" or not each.file)
    ]
    # `classes` beside `y` lists the names, once each.
    found = [each for each in found if each.name.lower() != "classes"] or found
    if len(found) > 1 and role in NAMES:
        raise InputError(
            f"In {file}, {found[0].name} and {found[1].name} could both be the {role}. Pass --headers={role}=NAME."
        )
    return found[0] if found else None


def _column(candidate: _Candidate, override: str, shape: tuple[int, ...]) -> np.ndarray:
    """Returns a value for each window: from a vector, from one-hot rows, or as `labels:2` asks, from a column."""
    array, number = np.squeeze(candidate.load()), override.partition(":")[2]
    if array.ndim == 0:
        return np.repeat(array, 1 if _has_word(candidate.name, "rate") else shape[0])
    if array.ndim == 1:
        return array
    if array.ndim == 2 and number.isdecimal() and 1 <= int(number) <= array.shape[1]:
        return array[:, int(number) - 1]
    if (
        array.ndim == 2
        and array.size
        and array.dtype.kind in "biuf"
        and np.all(np.sort(array) == np.eye(1, array.shape[1])[:, ::-1])
    ):
        return array.argmax(axis=1)
    raise InputError(
        f"The array {candidate.name} has the shape {list(array.shape)}, and not one value a window. "
        f"Choose a column, as in --headers=activity={candidate.name}:1, or none with activity= or subject=."
    )


def _joined(file: File, parts: Sequence[Clips], names: Sequence[str]) -> Clips:
    first = parts[0]
    if len(parts) == 1:
        return first
    if (
        len({(each.signal.shape[2], tuple(each.channels), tuple(each.names), each.rate_hz) for each in parts})
        > 1
    ):
        raise InputError(
            f"In {file}, the arrays {listing(names)} are not alike. Choose one with --headers=signal=NAME."
        )
    return dataclasses.replace(
        first,
        signal=stacked(file, [window for each in parts for window in each.signal]),
        names={role: pl.concat(each.names[role] for each in parts) for role in first.names},
    )


def _as_one_table(file: File, arrays: Mapping[str, np.ndarray], chosen: str | None, notes: Notes) -> File:
    """Joins the arrays that are as long as the largest."""
    fields = {field: array[field] for array in arrays.values() for field in array.dtype.names or ()}
    plain = {
        name: np.squeeze(array)
        for name, array in {**arrays, **fields}.items()
        if not array.dtype.names and array.size
    }
    largest = plain.get(chosen or "", max(plain.values(), key=np.size, default=np.zeros(())))
    if largest.ndim not in (1, 2):
        raise NoTableError(
            f"{file} holds no array of [samples, axes] or [windows, samples, axes]. Check --source."
        )
    rows = max(largest.shape) if min(largest.shape) < 10 else len(largest)  # A few long rows are channels.
    columns = {
        name: array.T if array.shape[:1] not in ((), (rows,)) else array for name, array in plain.items()
    }
    columns = {
        name: array for name, array in columns.items() if array.ndim < 3 and array.shape[:1] in ((), (rows,))
    }
    if (
        others := arrays.keys()
        - columns.keys()
        - {name for name, array in arrays.items() if array.dtype.names}
    ):
        notes.say(f"Arrays passed over for their shape: {listing(others)}.")
    if sum(array.shape[1] for array in columns.values() if array.ndim == 2) > 2**16:
        raise InputError(f"{file} has too many columns for a table. Save it as [windows, samples, axes].")
    rate_hz = _rate_hz(
        next((own for name, own in columns.items() if not own.ndim and _has_word(name, "rate")), np.zeros(0))
    )
    if rate_hz and not any(spelt("time", name) for name in columns):
        columns["time (s)"] = np.arange(rows) / rate_hz
    with decoding(file):
        table = as_table(columns, sensors_of(columns))
        return table_file(file.path, table.clone)

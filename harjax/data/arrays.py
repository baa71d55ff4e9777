"""A user's own NumPy arrays as windows."""

import hashlib
import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from datasets_builders.schema import Schema, Windows
from datasets_builders.signals.overlaps import find_starts
from harjax.data import array_units
from harjax.data.drawing import rank_within
from harjax.errors import InputError

_ACCELERATION = ("acc_x", "acc_y", "acc_z")
_CHECKED_WINDOWS = 500


def from_arrays(
    signal: ArrayLike,
    label: ArrayLike | None,
    subject: ArrayLike,
    *,
    rate_hz: float,
    channels: Sequence[str] | None = None,
    classes: Sequence[str] | None = None,
    gravity: bool | None = None,
    length: ArrayLike | None = None,
    recording: ArrayLike | None = None,
    start: ArrayLike | None = None,
    stride: int | None = None,
) -> Windows:
    """Wraps arrays as a dataset for `train`, `sweep` and the rest.

    Args:
        signal: [windows, time, channels], in m/s² and rad/s. Values that are plainly in another unit are refused.
        label: Each window's activity: a name, a number, or an index into `classes`, where -1 then means that
            it is not known. None leaves every window without a label.
        subject: Each window's person.
        rate_hz: Samples a second.
        channels: Names such as `acc_x` or `gyro_z`. By default three channels are the acceleration,
            and any other number are `channel_0` and so on.
        classes: The activities in order; by default the distinct labels, sorted.
        gravity: Whether the acceleration includes gravity. By default that is judged from its steady part.
        length: Real samples in each window, if windows are padded at the end.
        recording: Each window's recording, among those of its person. By default a person has one.
        start: The sample of its recording at which each window starts.
        stride: In place of `start`, the samples from one window to the next, if each recording's are in order.
            Without either, windows are taken to overlap where their samples are the same.

    Examples:
        >>> import numpy as np
        >>> signal = np.random.default_rng(0).normal([0, 0, 9.8], 1, (4, 128, 3))
        >>> label, subject = ["walk", "run", "walk", "run"], ["anna", "anna", "ben", "ben"]
        >>> windows = harjax.from_arrays(signal, label, subject, rate_hz=50)
        >>> windows.schema.classes, windows.label.tolist()
        (('run', 'walk'), [1, 0, 1, 0])
    """
    values, lengths = checked_signal(signal, length)
    count, window, width = values.shape
    if label is None:
        label, classes = np.full(count, -1), classes or ()
    labels, subjects = _column("label", label, count), _column("subject", subject, count).astype(str)
    if not 0 < rate_hz < np.inf:
        raise InputError(f"rate_hz must be above 0, not {rate_hz}.")
    notes = []
    if channels is None:
        channels = _ACCELERATION if width == 3 else [f"channel_{index}" for index in range(width)]
        notes.append(f"Took the channels to be {', '.join(channels)}; pass channels= to name them.")
    if not len(channels) == len(set(channels)) == width:
        raise InputError(f"signal has {width} channels, so channels= needs {width} different names.")
    rows = range(0, count, 1 + count // _CHECKED_WINDOWS)
    clips = [values[row, : window if lengths is None else lengths[row]] for row in rows]
    channels = tuple(channels)
    array_units.check_angular_velocity(clips, channels)
    if gravity is None or gravity:  # Without gravity, nothing in the values tells their unit.
        gravity = array_units.shows_gravity(clips, channels, rate_hz) or bool(gravity)
        if not gravity:
            notes.append(
                "Acceleration has no gravity in it: its steady part is near zero. gravity= overrides this."
            )
    names, indices = _index_labels(labels, classes)
    schema = Schema(channels=channels, classes=names, rate_hz=float(rate_hz), window=window, gravity=gravity)
    digest = hashlib.sha256(repr((schema.channels, names, schema.rate_hz, gravity, values.shape)).encode())
    for column in (values, indices, subjects, *([] if lengths is None else [lengths])):
        digest.update(np.ascontiguousarray(column).data)
    recordings = subjects
    if recording is not None:
        recordings = np.char.add(
            np.char.add(subjects, "/"), _column("recording", recording, count).astype(str)
        )
    group = np.unique(recordings, return_inverse=True)[1]
    if start is None and stride is None:
        starts = find_starts(values, np.full(count, window) if lengths is None else lengths, group)
    else:
        starts = _given_starts(start, stride, group)
    if any(given is not None for given in (recording, start, stride)):
        digest.update(group.tobytes() + starts.tobytes())
    return Windows(
        schema=schema,
        signal=values,
        label=indices,
        subject=subjects,
        recording=recordings,
        start=starts,
        split=np.full(count, "train"),
        fingerprint=digest.hexdigest(),
        length=lengths,
        notes=tuple(notes),
    )


def _given_starts(start: ArrayLike | None, stride: int | None, recording: np.ndarray) -> np.ndarray:
    if start is None:
        if not isinstance(stride, numbers.Integral) or stride < 1:
            raise InputError(f"stride counts samples, from 1, and cannot be {stride!r}.")
        return rank_within(recording) * int(stride)
    if stride is not None:
        raise InputError("Give start= or stride=, not both.")
    starts = _column("start", start, len(recording))
    if starts.dtype.kind not in "iu" or starts.min() < 0:
        raise InputError("start counts samples, from 0. Multiply seconds by rate_hz, and round them.")
    return starts.astype(np.int64)


def checked_signal(signal: ArrayLike, length: ArrayLike | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Returns finite float32 windows with any padding zeroed, and their lengths."""
    try:
        values = np.asarray(signal, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(
            "signal must be numbers of one shape. Pad short windows and pass length=."
        ) from error
    if values.ndim != 3 or 0 in values.shape:
        raise InputError(f"signal must have the shape [windows, time, channels], not {list(values.shape)}.")
    lengths = None
    if length is not None:
        given = _column("length", length, len(values))
        lengths = given.astype(np.int32)
        if np.any((lengths != given) | (lengths < 1) | (lengths > values.shape[1])):
            raise InputError(f"Each length must be a whole number from 1 to {values.shape[1]}.")
        values = np.where(np.arange(values.shape[1])[:, None] < lengths[:, None, None], values, np.float32(0))
    broken = np.flatnonzero(~np.isfinite(values).all(axis=(1, 2)))
    if len(broken):
        raise InputError(
            f"{len(broken)} windows hold NaN or infinity, first at index {broken[0]}. Fill or remove them."
        )
    return values, lengths


def _column(name: str, values: ArrayLike, count: int) -> np.ndarray:
    column = np.asarray(values)
    if column.shape != (count,):
        raise InputError(f"{name} needs one entry for each of {count} windows, not {list(column.shape)}.")
    missing = [index for index, value in enumerate(column.tolist()) if value is None or value != value]
    if missing:
        raise InputError(f"{name} is missing at index {missing[0]}. Fill it or remove the window.")
    if column.dtype.kind == "f" and np.all(column == column.round()):
        return column.astype(np.int64)
    return column.astype(str) if column.dtype.kind in "OS" else column


def _index_labels(labels: np.ndarray, classes: Sequence[str] | None) -> tuple[tuple[str, ...], np.ndarray]:
    distinct, indices = np.unique(labels, return_inverse=True)
    if classes is None:
        return tuple(map(str, distinct)), indices.astype(np.int32)
    names = tuple(map(str, classes))
    if len(set(names)) < len(names):
        raise InputError("classes= names an activity twice.")
    numbered = labels.dtype.kind in "iu"
    known: dict[int | str, int] = {index if numbered else name: index for index, name in enumerate(names)} | {
        -1: -1
    }
    if strays := [value for value in distinct.tolist() if value not in known]:
        raise InputError(f"The label {strays[0]!r} is neither in classes= nor an index into it, from 0.")
    return names, np.array([known[value] for value in distinct.tolist()], np.int32)[indices]

"""A user's own continuous tables and arrays as windows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from datasets_builders.options import ReadOptions
from datasets_builders.recordings.in_memory import windows_of
from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.errors import InputError


def from_recordings(
    recordings: Any, *, subject: Any = None, activity: Any = None, position: Any = None, **options: Any
) -> Windows:
    """Repairs and cuts recordings that you have read yourself, as the `recordings` dataset does with files.

    A table is a data frame of pandas, Polars or Arrow, or a dict of columns, with the names that a file would
    have. In a dict, `acc` or `gyro` may be one array [samples, 3], and a single value stands for every row. An
    array alone is the acceleration if it has three columns, and otherwise needs `headers`.

    Args:
        recordings: A table, or a list of them. Sensors that have clocks of their own are a tuple of tables.
        subject: In place of a column, a name for all the recordings, or a list with one for each.
        activity: Likewise. An entry of the list may also be an array, with a label for each row.
        position: Likewise.
        **options: The reading flags, such as `rate_hz=50`, `acc_unit="g"` or `headers={"time": "clock"}`.

    Examples:
        >>> import numpy as np
        >>> time = np.arange(0, 10, 0.02)
        >>> acc = np.outer(9.8 + np.sin(12 * time), [0, 0, 1])
        >>> tables = [{"time": time, "acc": acc}, {"time": time, "acc": acc[:, ::-1]}]
        >>> windows = harjax.from_recordings(tables, subject=["anna", "ben"], activity="walking")
        >>> windows.signal.shape, windows.schema.rate_hz
        ((12, 128, 3), 50.0)
    """
    is_list = isinstance(recordings, list)
    tables = [
        recording if isinstance(recording, tuple | list) else (recording,)
        for recording in (recordings if is_list else [recordings])
    ]
    if not (tables and all(tables)):
        raise InputError("recordings is empty, or one of them is. Pass a table, or a list of tables.")
    given = {"subject": subject, "activity": activity, "position": position}
    names = {
        role: _for_each(role, value, len(tables)) if is_list else [value]
        for role, value in given.items()
        if value is not None
    }
    reading = {name: settings.convert(ReadOptions, name, _as_pairs(value)) for name, value in options.items()}
    if position is not None:
        reading["headers"] = (*(reading.get("headers") or ()), "position=position")
    return windows_of(tables, names, ReadOptions(**reading))


def _for_each(role: str, value: Any, count: int) -> Sequence[Any]:
    if np.isscalar(value):
        return [value] * count
    if len(value) != count:
        raise InputError(
            f"{role}= needs one name, or an entry for each of the {count} recordings, not {len(value)}."
        )
    return list(value)


def _as_pairs(value: Any) -> Any:
    return [f"{name}={setting}" for name, setting in value.items()] if isinstance(value, Mapping) else value

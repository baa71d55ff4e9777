"""Divides new people's windows into those to learn from and those to score, with no sample in both."""

import zlib
from collections.abc import Iterator

import numpy as np

from datasets_builders.schema import Windows
from harjax.config.finetuning import FinetuneConfig
from harjax.data.bouts import whole_recordings
from harjax.data.moments import at_other_moments, in_order_of_time
from harjax.data.origins import origins, overlapping
from harjax.data.rows import select
from harjax.data.splits import Split, labelled


def series(windows: Windows, *, by_position: bool = True) -> Iterator[np.ndarray]:
    """Yields the rows of each person's each class.

    Phones at several positions record the same moments, so each position is a series of its own, and a
    cut at one share of each falls at the same time in all.
    """
    keys = [
        windows.subject,
        windows.label,
        *([windows.position] if by_position and windows.position is not None else []),
    ]
    codes = np.stack([np.unique(key, return_inverse=True)[1] for key in keys], axis=1)
    group = np.unique(codes, axis=0, return_inverse=True)[1].reshape(-1)
    order = np.argsort(group, kind="stable")
    order = labelled(windows, order)
    yield from np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def pick_shots(windows: Windows, shots: int, seed: int) -> np.ndarray:
    """Draws `shots` rows of each person's each class. More shots add to fewer, whoever else is there."""
    picked = []
    for rows in series(windows, by_position=False):
        name = f"{windows.subject[rows[0]]}/{windows.schema.classes[windows.label[rows[0]]]}"
        picked.append(np.random.default_rng([seed, zlib.crc32(name.encode())]).permutation(rows)[:shots])
    return np.sort(np.concatenate(picked))


def between(windows: Windows, low: float, high: float) -> np.ndarray:
    """Returns the rows from share `low` to share `high` of every series."""
    parts = [
        rows[in_order_of_time(windows, rows)][
            int(np.ceil(low * len(rows) - 1e-9)) : int(np.ceil(high * len(rows) - 1e-9))
        ]
        for rows in series(windows)
    ]
    return np.sort(np.concatenate(parts))


def apart_from(windows: Windows, used: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
    """Returns those of `rows`, by default all with a label, that share no sample or moment with any `used` row."""
    rows, origin = np.flatnonzero(windows.label >= 0) if rows is None else rows, origins(windows)
    return at_other_moments(windows, used, rows[~overlapping(origin[rows], origin[used])])


def within_recordings(windows: Windows, config: FinetuneConfig) -> Split:
    """Takes the shots, or all but the last shares, from every recording. `unlabelled` is all that is not taken."""
    last, size = 1 - config.holdout, config.validation_size or 0
    used = (
        pick_shots(windows, config.shots, config.split_seed)
        if config.shots
        else between(windows, 0, last - size)
    )
    # Nothing that touches this share is scored, since with other shots more of it validates.
    set_aside = between(windows, last - size, last)
    validation, test = apart_from(windows, used, set_aside), apart_from(windows, np.union1d(used, set_aside))
    return Split(used, validation, test, np.setdiff1d(np.arange(len(windows)), used))


def across_recordings(windows: Windows, config: FinetuneConfig) -> Split:
    """Takes them from the first recordings, and scores those that give nothing, with labels or without."""
    first, recording = _first_recordings(windows), whole_recordings(windows)
    within = within_recordings(select(windows, first), config)
    used, validation = first[within.train], first[within.validation]
    taken = np.union1d(used, validation)
    scored = apart_from(
        windows, taken, labelled(windows, np.flatnonzero(~np.isin(recording, recording[taken])))
    )
    others = apart_from(windows, scored, np.flatnonzero(~np.isin(recording, recording[scored])))
    return Split(
        used, validation, scored[:0] if config.skip_other_recordings else scored, np.setdiff1d(others, used)
    )


def _first_recordings(windows: Windows) -> np.ndarray:
    """Returns the rows of the first recording that has each person's each class."""
    recording = whole_recordings(windows)
    parts = [rows[recording[rows] == recording[rows[0]]] for rows in series(windows, by_position=False)]
    return np.sort(np.concatenate(parts))

"""Warns when the subjects look like files or takes, which a wrong --layout has read as people."""

import numpy as np

from datasets_builders.recordings.vocabulary import is_occasion, is_stamp
from datasets_builders.schema import Windows

_LEAST_SUBJECTS, _NEARLY_ALL = 3, 0.8


def doubt_about(windows: Windows) -> str | None:
    """Returns a warning if nearly every subject has one class, or has one recording and is named like a recording."""
    labelled = windows.label >= 0
    people, subject = np.unique(windows.subject[labelled], return_inverse=True)
    if len(people) < _LEAST_SUBJECTS or len(np.unique(windows.label[labelled])) < 2:
        return None

    def has_one(values: np.ndarray) -> np.ndarray:
        pairs = np.unique(subject + len(people) * np.unique(values[labelled], return_inverse=True)[1])
        return np.bincount(pairs % len(people)) == 1

    doubtful, what = has_one(windows.label), "class"
    if doubtful.mean() < _NEARLY_ALL and windows.file is not None and windows.session is not None:
        # One long recording a person is common, so it is suspect only if the name looks like a date or a take.
        what = "class or one recording"
        doubtful |= has_one(windows.session) & np.array(
            [is_occasion(name) or is_stamp(name) for name in people]
        )
    if doubtful.mean() < _NEARLY_ALL:
        return None
    return (
        f"{doubtful.sum():,} of the {len(people):,} subjects have only one {what}, so they may be recordings and "
        "not people, and then no score is of new people. Check where the subjects come from, or leave them out "
        "and pass --split=recording."
    )

"""UniMiB SHAR, by Micucci, Mobilio and Napoletano: daily activities and falls, cut around peaks."""

import io
import zlib

import numpy as np
import scipy.io

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File, Source
from datasets_builders.reading.matrices import class_indices
from datasets_builders.reading.notes import Notes
from datasets_builders.schema import Schema
from datasets_builders.signals.channels import channel_names
from datasets_builders.signals.grouping import groups
from datasets_builders.storage.base import Reading, WindowBuilder, configs
from datasets_builders.storage.columns import Batch

_WINDOW = 151
_DAILY = (
    *("sit_to_stand", "lie_to_stand", "walking", "running", "walking_upstairs", "jumping"),
    *("walking_downstairs", "stand_to_lie", "stand_to_sit"),
)
_FALLS = (
    *("falling_forward", "falling_right", "falling_backward", "falling_onto_obstacle"),
    *("falling_with_protection", "falling_backward_from_chair", "syncope", "falling_left"),
)
# For each task, what each of the 17 activities is called there; None leaves it out.
_TASKS: dict[str, tuple[str | None, ...]] = {
    "af17": _DAILY + _FALLS,
    "af2": ("daily_activity",) * len(_DAILY) + ("fall",) * len(_FALLS),
    "a9": _DAILY + (None,) * len(_FALLS),
    "f8": (None,) * len(_DAILY) + _FALLS,
}


class Unimib(WindowBuilder):
    """The four tasks, all derived from `acc_data.mat` and `acc_labels.mat`."""

    BUILDER_CONFIGS = configs("unimib")

    def read(self, source: Source, notes: Notes) -> Reading:
        data_file, label_file = (
            source.one(f"acc_{kind}.mat", self.entry.source) for kind in ("data", "labels")
        )
        data, labels = _read_mat(data_file), _read_mat(label_file)
        if data.shape[1] != 3 * _WINDOW or labels.shape != (len(data), 3):
            raise InputError(
                f"{data_file} is {data.shape} and its labels {labels.shape}, not (n, 453) and (n, 3). "
                "It may be the 2016 release: pass the 2017 one, with windows of 151, as --source."
            )
        signal = data.reshape(-1, 3, _WINDOW).transpose(0, 2, 1)
        task = _TASKS[self.entry.config]
        activity = class_indices(labels[:, 0], len(task), label_file)
        subject, trial = labels[:, 1:].astype(np.int64).T
        classes = tuple(dict.fromkeys(name for name in task if name))
        batches = []
        for rows in groups(subject, activity, trial):
            first = rows[0]
            if name := task[activity[first]]:
                start = _starts(signal[rows])
                order = np.argsort(start, kind="stable")
                batch = Batch(
                    signal=signal[rows[order]],
                    label=classes.index(name),
                    subject=str(subject[first]),
                    recording=f"{subject[first]}/{activity[first] + 1}/{trial[first]}",
                    start=start[order],
                )
                batches.append(batch)
            else:
                notes.count(f"Windows left out as not part of {self.entry.name}", len(rows))
        return Schema(channels=channel_names(["acc"]), classes=classes, rate_hz=50.0, window=_WINDOW), batches


def _read_mat(file: File) -> np.ndarray:
    """Returns the matrix that is named like its file."""
    content = io.BytesIO(file.read())
    try:
        values = np.asarray(scipy.io.loadmat(content)[file.path.stem.lower()], np.float64)
    except (scipy.io.matlab.MatReadError, zlib.error, OSError, LookupError, ValueError, TypeError) as error:
        raise InputError(f"{file} is damaged or not UniMiB's ({error}). Get a new copy.") from error
    except NotImplementedError as error:
        raise InputError(f"{file} was saved again as MATLAB 7.3. Pass the original as --source.") from error
    if values.ndim != 2 or not np.isfinite(values).all():
        raise InputError(f"{file} is not a matrix of finite numbers. Get a new copy.")
    return values


def _starts(windows: np.ndarray) -> np.ndarray:
    """Recovers where the windows of one trial lie, which the files do not say, from the samples they share.

    Windows come in no particular order. Chains of overlapping ones are laid end to end.
    """
    shifts: list[dict[int, int]] = [{} for _ in windows]
    begins_at = (windows[:, :, None] == windows[None, None, :, 0]).all(axis=-1)
    for early, offset, late in np.argwhere(begins_at).tolist():
        if early != late and np.array_equal(windows[early, offset:], windows[late, : _WINDOW - offset]):
            shifts[early].setdefault(late, offset)
            shifts[late].setdefault(early, -offset)

    start = np.full(len(windows), -1, np.int64)
    for seed in range(len(windows)):
        if start[seed] < 0:
            chain, queue = {seed: 0}, [seed]
            for window in queue:
                for neighbour in sorted(shifts[window].keys() - chain.keys()):
                    chain[neighbour] = chain[window] + shifts[window][neighbour]
                    queue.append(neighbour)
            offsets = np.array(list(chain.values()))
            start[list(chain)] = offsets - offsets.min() + (start.max() + _WINDOW if seed else 0)
    # A chance match could misplace a window. Then it is safest to say that all of them overlap.
    consistent = all(abs(start[a] - start[b]) < _WINDOW for a, near in enumerate(shifts) for b in near)
    return start if consistent else np.zeros_like(start)

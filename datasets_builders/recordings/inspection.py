"""What a file or a study holds, as it would be read for training."""

import collections
import dataclasses
from typing import Any

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions, check
from datasets_builders.reading.archives import open_source
from datasets_builders.reading.names import natural_order
from datasets_builders.reading.notes import Choice, Notes
from datasets_builders.recordings.description.kinds import describe
from datasets_builders.recordings.labelled import read_study
from datasets_builders.recordings.labels.classes import count_windows, with_windows
from datasets_builders.recordings.labels.identities import UNNAMED
from datasets_builders.schema import Schema
from datasets_builders.signals.bouts import Bout, with_options
from datasets_builders.signals.channels import by_position
from datasets_builders.signals.windowing import least_samples
from datasets_builders.storage.location import PathLike, source_path


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Inspection:
    """A source's signal before it is cut.

    Attributes:
        schema: How it would be cut. It has every class that was found.
        bouts: Every stretch without a gap, however short.
        windows: How many each class would have.
        notes: What the reader decided, dropped or repaired.
        warnings: Signs that the source was not read as its owner meant.
        choices: For each file, the settings that the reader had to judge.
    """

    schema: Schema
    bouts: list[Bout]
    windows: dict[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    choices: dict[str, dict[str, Choice]]

    def summary(self) -> dict[str, Any]:
        """Returns the findings as JSON. The classes are those that have a window, unless none has."""
        named = [name for name in self.schema.classes if name != UNNAMED]
        worn = by_position(self.schema.channels)
        positions = {*worn, *(bout.position for bout in self.bouts)}
        mean, deviation = np.hstack([self._moments(list(channels.values())) for channels in worn.values()])
        return {
            "subjects": sorted({bout.subject for bout in self.bouts} - {UNNAMED}, key=natural_order),
            "classes": [name for name in named if self.windows[name]] or named,
            "positions": sorted(filter(None, positions), key=natural_order),
            "channels": list(self.schema.channels),
            "rate_hz": self.schema.rate_hz,
            "gravity": self.schema.gravity,
            "seconds": sum(len(bout.signal) for bout in self.bouts) / self.schema.rate_hz,
            "mean": mean.tolist(),
            "deviation": deviation.tolist(),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def minutes(self) -> list[list[str]]:
        """Returns a table of the minutes by subject and class, with its header, its totals and the windows."""
        classes = self.schema.classes
        by_subject: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros(len(classes)))
        for bout in self.bouts:
            by_subject[bout.subject][bout.label] += len(bout.signal) / bout.rate_hz / 60
        rows = [*by_subject.items(), ("(all)", np.sum(list(by_subject.values()), axis=0))]
        windows = [self.windows[name] for name in classes]
        return [
            ["minutes", *classes, "(all)"],
            *([name, *(f"{time:,.2f}" if time else "-" for time in (*own, own.sum()))] for name, own in rows),
            [f"windows of {self.schema.window}", *(f"{count:,}" for count in (*windows, sum(windows)))],
        ]

    def _moments(self, channels: list[int]) -> np.ndarray:
        """Returns the mean and the standard deviation of a position's channels, while it is not missing."""
        signals = [bout.signal[:, channels[0] : channels[-1] + 1] for bout in self.bouts]
        signals = [signal for signal in signals if signal.any()] or signals
        samples = sum(map(len, signals))
        mean = np.sum([signal.sum(axis=0, dtype=np.float64) for signal in signals], axis=0) / samples
        squares = [
            np.square(signal - mean.astype(np.float32)).sum(axis=0, dtype=np.float64) for signal in signals
        ]
        return np.stack([mean, np.sqrt(np.sum(squares, axis=0) / samples)])


def inspect(source: PathLike, options: ReadOptions) -> Inspection:
    """Reads a source as the `recordings` dataset does, but needs no labels and stores nothing."""
    check(options)
    notes = Notes()
    with open_source(source_path(source)) as opened:
        description = describe(opened, options, notes)
        default, bouts = read_study(opened, description, notes, needs_labels=False)
    if not bouts:
        raise InputError(" ".join([f"{source} holds no usable sample.", *notes.sentences()[-2:]]))
    schema = with_options(default, description.options)
    with_windows(schema, bouts, notes)
    windows = collections.Counter(dict.fromkeys(schema.classes, 0))
    for bout in bouts:
        windows[schema.classes[bout.label]] += count_windows(bout, schema)
        notes.count("Stretches shorter than one window", len(bout.signal) < least_samples(schema))
    return Inspection(
        schema=schema,
        bouts=bouts,
        windows=windows,
        notes=notes.sentences(),
        warnings=notes.warnings(),
        choices=notes.choices,
    )

"""HAPT, by Reyes-Ortiz, Anguita, Oneto and Parra: the continuous recordings behind UCI-HAR."""

from collections.abc import Iterator

import numpy as np

from datasets_builders import uci_har
from datasets_builders.errors import InputError
from datasets_builders.reading.archives import Source
from datasets_builders.reading.matrices import class_indices, read_matrix
from datasets_builders.reading.notes import Notes
from datasets_builders.schema import Schema
from datasets_builders.signals.bouts import Bout, cut_bouts, with_options
from datasets_builders.signals.channels import STANDARD_GRAVITY, channel_names, choose
from datasets_builders.signals.takes import Take
from datasets_builders.storage.base import Reading, WindowBuilder, configs

_TRANSITIONS = ("stand_to_sit", "sit_to_stand", "sit_to_lie", "lie_to_sit", "stand_to_lie", "lie_to_stand")
_CLASSES = {"basic": uci_har.CLASSES, "all": uci_har.CLASSES + _TRANSITIONS}
_TEST_SUBJECTS = (2, 4, 9, 10, 12, 13, 18, 20, 24)
_TO_SI = {"acc": STANDARD_GRAVITY, "gyro": 1.0}
_RATE_HZ = 50.0


class Hapt(WindowBuilder):
    """Windows cut within the labelled spans, with UCI-HAR's split."""

    BUILDER_CONFIGS = configs("hapt")

    def read(self, source: Source, notes: Notes) -> Reading:
        if source.matching("total_acc_x_train.txt") and not source.matching("labels.txt"):
            raise InputError(f"{source.path} is UCI-HAR, which comes ready cut. Pass --dataset=uci_har.")
        notes.say("Acceleration was converted from g to m/s².")
        return self._schema, cut_bouts(self._bouts(source, notes), self._schema, notes)

    def read_takes(self, source: Source) -> tuple[Schema, list[Take]]:
        schema, takes = self._schema, []
        for _, user, signal, spans in self._experiments(source):
            labels = np.full(len(signal), -1)
            for label, span in spans:
                labels[span] = label if label < len(schema.classes) else -1
            takes.append(Take(signal, labels, str(user)).resampled(_RATE_HZ, schema.rate_hz))
        return schema, takes

    @property
    def _sensors(self) -> tuple[str, ...]:
        return choose("sensor", self.options.sensors, list(_TO_SI))

    @property
    def _schema(self) -> Schema:
        default = Schema(
            channels=channel_names(self._sensors),
            classes=_CLASSES[self.entry.config],
            rate_hz=_RATE_HZ,
            window=128,
            windowing="sliding",
        )
        return with_options(default, self.options)

    def _bouts(self, source: Source, notes: Notes) -> Iterator[Bout]:
        for name, user, signal, spans in self._experiments(source):
            notes.count("Samples read", len(signal))
            for label, span in spans:
                notes.count("Samples with a label, the others being dropped", len(signal[span]))
                if label >= len(_CLASSES[self.entry.config]):
                    notes.count("Samples dropped as transitions, which hapt/all keeps", len(signal[span]))
                    continue
                yield Bout(
                    signal=signal[span],
                    rate_hz=_RATE_HZ,
                    label=label,
                    subject=str(user),
                    recording=name,
                    split="test" if user in _TEST_SUBJECTS else "train",
                )

    def _experiments(self, source: Source) -> Iterator[tuple[str, int, np.ndarray, list[tuple[int, slice]]]]:
        """Yields each recording's name, its person, its signal, and its labels with their samples."""
        labels = source.one("labels.txt", self.entry.source)
        table = read_matrix(labels, 5, np.int64)
        table[:, 2] = class_indices(table[:, 2], len(_CLASSES["all"]), labels)
        for experiment, user in np.unique(table[:, :2], axis=0).tolist():
            name = f"exp{experiment:02}_user{user:02}"
            files = {
                sensor: source.one(f"{sensor}_{name}.txt", self.entry.source) for sensor in self._sensors
            }
            parts = [read_matrix(file, 3) * _TO_SI[sensor] for sensor, file in files.items()]
            if len(parts[0]) != len(parts[-1]):
                raise InputError(
                    f"{' and '.join(map(str, files.values()))} differ in length. Get a new copy."
                )
            signal, spans = np.hstack(parts), []
            # Spans count from 1 and include their end.
            for label, first, last in table[table[:, 0] == experiment, 2:].tolist():
                if not 1 <= first <= last <= len(signal):
                    raise InputError(
                        f"{labels} labels samples {first} to {last} of {name}, which has {len(signal)}. "
                        "Get a new copy."
                    )
                spans.append((label, slice(first - 1, last)))
            yield name, user, signal, spans

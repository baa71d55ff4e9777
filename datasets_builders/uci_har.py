"""UCI-HAR, by Anguita, Ghio, Oneto, Parra and Reyes-Ortiz: ready-cut windows from a phone on the waist."""

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import Source
from datasets_builders.reading.matrices import class_indices, read_matrix
from datasets_builders.reading.notes import Notes
from datasets_builders.schema import Schema
from datasets_builders.signals.channels import STANDARD_GRAVITY, channel_names, choose
from datasets_builders.storage.base import Reading, WindowBuilder
from datasets_builders.storage.columns import Batch

CLASSES = ("walking", "walking_upstairs", "walking_downstairs", "sitting", "standing", "laying")

_WINDOW, _STRIDE = 128, 64
# Each sensor's name in the files, and the factor that makes it SI.
_SENSORS = {
    "acc": ("total_acc", STANDARD_GRAVITY),
    "body_acc": ("body_acc", STANDARD_GRAVITY),
    "gyro": ("body_gyro", 1.0),
}


class UciHar(WindowBuilder):
    """The inertial signals, with the official split."""

    def read(self, source: Source, notes: Notes) -> Reading:
        if source.matching("RawData/labels.txt") and not source.matching("total_acc_x_train.txt"):
            raise InputError(f"{source.path} is HAPT, the later release of UCI-HAR. Pass --dataset=hapt.")
        sensors = choose("sensor", self.options.sensors, list(_SENSORS))
        schema = Schema(
            channels=channel_names(sensors), classes=CLASSES, rate_hz=50.0, window=_WINDOW, stride=_STRIDE
        )
        notes.say("Acceleration was converted from g to m/s².")
        return schema, (self._read_split(source, split, sensors) for split in ("train", "test"))

    def _read_split(self, source: Source, split: str, sensors: tuple[str, ...]) -> Batch:
        labels = source.one(f"y_{split}.txt", self.entry.source)
        label = class_indices(read_matrix(labels, 1)[:, 0], len(CLASSES), labels)

        def read(name: str, columns: int, dtype: type) -> np.ndarray:
            file = source.one(f"{name}_{split}.txt", self.entry.source)
            values = read_matrix(file, columns, dtype)
            if len(values) != len(label):
                raise InputError(f"{file} has {len(values)} lines and {labels} {len(label)}. Get a new copy.")
            return values

        people = read("subject", 1, np.int16)[:, 0]
        channels = [
            read(f"{name}_{axis}", _WINDOW, np.float32) * factor
            for name, factor in (_SENSORS[sensor] for sensor in sensors)
            for axis in "xyz"
        ]
        # The files do not say where recordings end, so all of a person's neighbours count as overlapping.
        start = np.empty(len(label), np.int64)
        for person in np.unique(people):
            start[people == person] = np.arange(np.count_nonzero(people == person)) * _STRIDE
        subject = np.array([str(person) for person in people])
        return Batch(
            signal=np.stack(channels, axis=-1),
            label=label,
            subject=subject,
            recording=subject,
            start=start,
            split=split,
        )

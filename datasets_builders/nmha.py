"""The procedure of Tao, Wen and Hong (2016): smooth, find peaks, keep 250 samples around each.

Their NMHA recordings are private, so it runs on simulated people or on the user's own recordings.
"""

import dataclasses
from collections.abc import Iterator

from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import Source
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.description.kinds import Description, describe
from datasets_builders.recordings.labelled import read_study, read_takes
from datasets_builders.recordings.labels.classes import cut_study
from datasets_builders.schema import Schema
from datasets_builders.signals.bouts import Bout, cut_bouts, with_options
from datasets_builders.signals.channels import channel_names
from datasets_builders.signals.takes import Take
from datasets_builders.simulation import gaits
from datasets_builders.storage.base import Reading, WindowBuilder, configs

_WINDOW = 250
_SMOOTHING = 5
_SUBJECTS = 100


class Nmha(WindowBuilder):
    """Peak-centred windows of acceleration."""

    BUILDER_CONFIGS = configs("nmha")

    def read(self, source: Source, notes: Notes) -> Reading:
        if self.entry.config == "simulated":
            default, people = _simulate(self.options.simulated_subjects or _SUBJECTS, notes)
            schema = _around_peaks(default, self.options)
            return schema, cut_bouts(people, schema, notes)
        description = self._description(source, notes)
        default, bouts = read_study(source, description, notes)
        return cut_study(_around_peaks(default, description.options), bouts, description.options, notes)

    def read_takes(self, source: Source) -> tuple[Schema, list[Take]]:
        return read_takes(source, self._description(source, Notes()))

    def _description(self, source: Source, notes: Notes) -> Description:
        description = describe(source, self.options, notes)
        options = dataclasses.replace(description.options, sensors=description.options.sensors or ("acc",))
        return dataclasses.replace(description, options=options)


def _around_peaks(default: Schema, options: ReadOptions) -> Schema:
    if default.windowing != "whole":
        default = dataclasses.replace(default, windowing="peak", window=_WINDOW)
    return with_options(dataclasses.replace(default, smoothing=_SMOOTHING), options)


def _simulate(subjects: int, notes: Notes) -> tuple[Schema, Iterator[Bout]]:
    notes.say(f"This data is simulated: scores on its {subjects} people say nothing about real ones.")
    schema = Schema(
        channels=channel_names(["acc"]),
        classes=gaits.CLASSES,
        rate_hz=gaits.RATE_HZ,
        window=_WINDOW,
        stride=_WINDOW,  # Simulated data is cheap, so its windows need not overlap.
        simulated=True,
    )
    return schema, (
        Bout(signal=signal, rate_hz=gaits.RATE_HZ, label=label, subject=str(person), recording=str(person))
        for person in range(1, subjects + 1)
        for label, signal in enumerate(gaits.simulate_person(person))
    )

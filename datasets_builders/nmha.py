"""The procedure of Tao, Wen and Hong (2016): smooth, find peaks, keep 250 samples around each.

Their NMHA recordings are private, so it runs on simulated people or on the user's own recordings.
"""

from datasets_builders.base import Reading, WindowBuilder, configs
from datasets_builders.continuous import Bout, cut_bouts, with_options
from datasets_builders.reading.archives import Source
from datasets_builders.reading.channels import channel_names
from datasets_builders.reading.notes import Notes
from datasets_builders.schema import Schema
from datasets_builders.simulation import gaits

_WINDOW = 250
_SMOOTHING = 5
_SUBJECTS = 100


class Nmha(WindowBuilder):
    """Peak-centred windows of acceleration."""

    BUILDER_CONFIGS = configs("nmha")

    def read(self, source: Source, notes: Notes) -> Reading:
        default = Schema(
            channels=channel_names(["acc"]),
            classes=gaits.CLASSES,
            rate_hz=gaits.RATE_HZ,
            window=_WINDOW,
            windowing="peak",
            stride=_WINDOW,  # Simulated data is cheap, so its windows need not overlap.
            smoothing=_SMOOTHING,
            simulated=True,
        )
        schema = with_options(default, self.options)
        subjects = self.options.simulated_subjects or _SUBJECTS
        notes.say(f"This data is simulated: scores on its {subjects} people say nothing about real ones.")
        bouts = (
            Bout(
                signal=signal, rate_hz=gaits.RATE_HZ, label=label, subject=str(person), recording=str(person)
            )
            for person in range(1, subjects + 1)
            for label, signal in enumerate(gaits.simulate_person(person))
        )
        return schema, cut_bouts(bouts, schema, notes)

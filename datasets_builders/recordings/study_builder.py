"""A user's own recordings: a table, or a folder of tables and the exports of apps and wearables."""

from datasets_builders.reading.archives import Source
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.description.kinds import describe
from datasets_builders.recordings.labelled import read_study, read_takes
from datasets_builders.recordings.labels.classes import cut_study
from datasets_builders.schema import Schema
from datasets_builders.signals.bouts import with_options
from datasets_builders.signals.takes import Take
from datasets_builders.storage.base import Reading, WindowBuilder


class Recordings(WindowBuilder):
    """Half-overlapping windows of 2.56 s, at the rate that most of the data has."""

    def read(self, source: Source, notes: Notes) -> Reading:
        description = describe(source, self.options, notes)
        default, bouts = read_study(source, description, notes)
        return cut_study(with_options(default, description.options), bouts, description.options, notes)

    def read_takes(self, source: Source) -> tuple[Schema, list[Take]]:
        return read_takes(source, describe(source, self.options, Notes()))

"""A user's own recordings: a table, or a folder of tables and phone app exports."""

from datasets_builders.reading.archives import Source
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.labelled import read_study
from datasets_builders.signals.bouts import cut_bouts, with_options
from datasets_builders.storage.base import Reading, WindowBuilder


class Recordings(WindowBuilder):
    """Half-overlapping windows of 2.56 s, at the rate that most of the data has."""

    def read(self, source: Source, notes: Notes) -> Reading:
        default, bouts = read_study(source, self.options, notes)
        schema = with_options(default, self.options)
        return schema, cut_bouts(bouts, schema, notes)

"""SelfBACK, by Sani, Wiratunga, Massie and Cooper: an accelerometer at the wrist and one at the thigh."""

import dataclasses

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import Source
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.description.kinds import Description, Kind
from datasets_builders.recordings.labelled import read_study
from datasets_builders.recordings.labels.classes import cut_study
from datasets_builders.recordings.paths.layout import Layout
from datasets_builders.signals.bouts import with_options
from datasets_builders.storage.base import Reading, WindowBuilder

_LAYOUT = "**/{position:wrist|thigh}34/{activity}/{subject}.csv"


class Selfback(WindowBuilder):
    """Half-overlapping windows of 2.56 s. The files are plain tables, so they are read as a user's own are."""

    def read(self, source: Source, notes: Notes) -> Reading:
        # The authors' repository has the same people again, with fewer classes.
        files = source.matching(r"9_class/(?:wrist|thigh)34/[^/]+/[^/]+\.csv")
        if not files:
            raise InputError(
                f"{source.path} holds no 9_class/wrist34 or thigh34. --source should be {self.entry.source}."
            )
        stated = dataclasses.replace(self.options, acc_unit="g", gravity="included", headers=("activity=",))
        description = Description(self.options, (Kind(stated, Layout(_LAYOUT)),))
        default, bouts = read_study(dataclasses.replace(source, files=tuple(files)), description, notes)
        return cut_study(with_options(default, self.options), bouts, self.options, notes)

"""Which table of intervals labels which recording."""

import collections
import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File, Source, open_source
from datasets_builders.reading.names import name_key, squash
from datasets_builders.recordings.description.kinds import Description
from datasets_builders.recordings.devices import edge_impulse
from datasets_builders.recordings.exported_files import Export
from datasets_builders.recordings.items import list_items
from datasets_builders.recordings.labels.intervals import (
    LABEL_WORDS,
    Intervals,
    read_described_intervals,
    read_intervals,
)
from datasets_builders.recordings.search import Findings
from datasets_builders.recordings.vocabulary import sensor_in_name, words_in

_Names = frozenset[tuple[str, str]]


class LabelFiles:
    """The table of `--labels`, or else those that study.toml describes and those among a source's other files."""

    def __init__(self, source: Source, findings: Findings, description: Description) -> None:
        options = description.options
        self._given = None if options.labels is None else _given(source, description)
        self._described: dict[_Names, list[Intervals]] = collections.defaultdict(list)
        self._of_uploads: dict[PurePosixPath, tuple[File, edge_impulse.Label]] = {}
        tables = []
        names_activities = any(kind.layout and "activity" in kind.layout.roles for kind in description.kinds)
        for item in () if self._given else findings.others:
            kinds = [
                (kind, match)
                for kind, match in findings.matches.get(item, {}).items()
                if kind.holds_intervals
            ]
            for kind, match in kinds:
                names = match.names if match else {}
                self._described[_key(names)].append(read_described_intervals(item.file, kind.options, names))
            if item.file.path.name == edge_impulse.LABELS and not names_activities:
                self._of_uploads |= {
                    path: (item.file, own) for path, own in edge_impulse.labels_in(item.file).items()
                }
            elif item.is_table and item.is_text and not kinds:
                tables.append(item)
        self._in_folder: dict[PurePosixPath, list[Intervals]] = collections.defaultdict(list)
        self._by_name: dict[str, list[Intervals]] = collections.defaultdict(list)
        self._names: dict[Intervals, str] = {}
        for item in tables:
            if intervals := read_intervals(item.file, options):
                path = item.folder if item.in_container else item.file.path
                self._names[intervals] = name = _plain(path.stem)
                self._in_folder[path.parent].append(intervals)
                self._by_name[name].append(intervals)

    def activity_of(self, export: Export) -> tuple[str, File] | None:
        """Returns the one activity that Edge Impulse's list gives a recording, and that list."""
        file, label = self._of_uploads.get(export.path, (None, edge_impulse.Label()))
        return (label.activity, file) if file and label.activity else None

    def of(self, export: Export) -> Intervals | None:
        """Returns the table that is named like a recording, or else the nearest one that is named like no other."""
        if self._given:
            return self._given
        if described := self._described_for(export):
            return described
        if export.path in self._of_uploads and (parts := self._of_uploads[export.path][1].parts):
            bounds, labels = np.array([part[1:] for part in parts], float), [part[0] for part in parts]
            return Intervals(self._of_uploads[export.path][0], bounds, "samples", {"activity": labels}, False)
        alike = [each for name in _stems(export) if name for each in self._by_name.get(name, ())]
        for folder in export.path.parents:
            nearby = self._in_folder.get(folder, [])
            named = [each for each in alike if each.file.path.is_relative_to(folder)]
            general = [each for each in nearby[:50] if not self._names[each] or len(each.names) > 1]
            only = (
                nearby
                if folder == export.path.parent
                and len(nearby) == 1
                and not self._is_another_recordings(*nearby)
                else []
            )
            if len(found := named or general or only) > 1:
                raise InputError(
                    f"Both {found[0].file} and {found[1].file} could label {export.path}. Pass one as --labels."
                )
            if found:
                return found[0]
        return None

    def _described_for(self, export: Export) -> Intervals | None:
        """Of the described tables, takes the one whose path shares the most names with the recording's."""
        names = _key((export.match.names if export.match else {}) | {"position": export.position or ""})
        for size in range(len(names), -1, -1):
            shared = map(frozenset, itertools.combinations(names, size))
            found = [each for key in shared for each in self._described.get(key, ())]
            found = [each for each in found if export.path.is_relative_to(each.file.path.parent)] or found
            if len(found) > 1:
                raise InputError(
                    f"Both {found[0].file} and {found[1].file} could label {export.path}.\n"
                    "In study.toml, put {subject} or {recording} in the layouts of both kinds."
                )
            if found:
                return found[0]
        return None

    def _is_another_recordings(self, intervals: Intervals) -> bool:
        """Tells a name such as `run2_labels.csv` from one such as `protocol.csv`."""
        return bool(
            re.search(r"\d", self._names[intervals])
            or re.search(LABEL_WORDS, squash(intervals.file.path.stem))
        )


def rows_about(intervals: Intervals, export: Export, names: Mapping[str, str]) -> np.ndarray:
    """Returns the intervals that are about a recording with these `names`."""
    paths = [
        export.item.stem,
        *(name for parts in (export.item.parts, export.parts) for name in (parts[-1], "/".join(parts))),
    ]
    rows = set(range(len(intervals.bounds)))
    for role, index in intervals.rows_by_name.items():
        keys = [name_key(name) for name in (names.get(role), *paths * (role == "recording")) if name]
        # A path may have 07 where a table has 7.
        keys = [key for key in keys if key in index] or [str(int(key)) for key in keys if key.isdecimal()]
        rows &= {row for key in keys for row in index.get(key, ())}
    return np.array(sorted(rows), int)


def _given(source: Source, description: Description) -> Intervals:
    options = description.options
    with contextlib.ExitStack() as opened:
        if within := description.own_files[1:]:
            source = dataclasses.replace(source, files=within)
        else:
            source = opened.enter_context(open_source(Path(str(options.labels)).expanduser()))
        for item in list_items(source):
            if item.fault:
                raise item.fault
            if intervals := read_intervals(item.file, options):
                return intervals
    raise InputError(
        f"--labels={options.labels} is no table of intervals. Give it the header label,start,end, or a [[files]] "
        "in study.toml with the headers start, end and activity."
    )


def _key(names: Mapping[str, str]) -> _Names:
    return frozenset((role, name_key(name)) for role, name in names.items() if role != "activity")


def _plain(stem: str) -> str:
    """Returns a name without the words that say what kind of file it is."""
    return " ".join(word for word in words_in(sensor_in_name(stem)[1]) if not re.fullmatch(LABEL_WORDS, word))


def _stems(export: Export) -> Iterable[str]:
    position = _plain(export.position or "")
    name = _plain(export.parts[-1])
    return dict.fromkeys([name, " ".join(word for word in name.split() if word != position)])

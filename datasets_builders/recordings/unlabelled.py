"""Finds the unlabelled recordings of a source, and reads each for a trained model."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions, check
from datasets_builders.reading.archives import open_source
from datasets_builders.reading.names import listing, name_key
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.calibration import to_si
from datasets_builders.recordings.description.kinds import describe
from datasets_builders.recordings.exported_files import Export, at_positions
from datasets_builders.recordings.raw import choose_sensors, read_export
from datasets_builders.recordings.search import Findings, find_exports, note_passed_over
from datasets_builders.recordings.stretches import Recording, assembled
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.recordings.vocabulary import words_in
from datasets_builders.storage.location import PathLike, source_path


def read_recording(
    source: PathLike,
    *,
    rate_hz: float | None = None,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    positions: Sequence[str] = (),
) -> Recording:
    """Reads one table or app export. It needs no subject and no activity, and nothing is cached.

    Args:
        source: A file, or the zip or folder of one export.
        rate_hz: The rate to return; by default `options.rate_hz`, else the recording's own.
        options: Settles what the files leave open. Its `rate_hz` is the rate of a file without time.
            The options that cut windows play no part.
        positions: Read those of these that the source has, recorded at once, as channels such as
            `wrist.acc_x`. A file's position may then be a word of its path.

    Raises:
        InputError: The source cannot be read, or holds more than one recording.
    """
    with open_recordings(source, rate_hz=rate_hz, options=options, positions=positions) as recordings:
        return recordings.only()


@contextlib.contextmanager
def open_recordings(
    source: PathLike,
    *,
    rate_hz: float | None,
    options: ReadOptions,
    positions: Sequence[str] = (),
    wants_gravity: bool = False,
    without: Sequence[Path] = (),
) -> Iterator["Recordings"]:
    """Finds a source's recordings, `without` some of its files. The rest is as for `read_recording`."""
    check(options)
    notes, path = Notes(), source_path(source)
    if positions:
        options = dataclasses.replace(options, positions_as="channels")
    within = {
        each.resolve().relative_to(path.resolve()).as_posix()
        for each in without
        if each.resolve().is_relative_to(path.resolve())
    }
    with open_source(path, tolerant=True) as opened:
        files = tuple(file for file in opened.files if file.path.as_posix() not in within)
        opened = dataclasses.replace(opened, files=files)
        description = describe(opened, options, notes)
        findings = find_exports(opened, description, notes, to_predict=True, wants_gravity=wants_gravity)
        yield Recordings(str(source), findings, description.options, rate_hz, positions, notes)


class Recordings:
    """The recordings of a source, which are read one at a time. `notes` has what was decided of the whole."""

    def __init__(
        self,
        source: str,
        findings: Findings,
        options: ReadOptions,
        rate_hz: float | None,
        positions: Sequence[str],
        notes: Notes,
    ) -> None:
        self._source, self._findings, self._options, self.notes = source, findings, options, notes
        self._rate_hz, self._positions = rate_hz, positions
        self._exports = at_positions(findings.exports, options, notes)
        note_passed_over(findings.others, notes)

    @property
    def is_one(self) -> bool:
        """Whether the source has no position twice, and no file that had to be a recording is at fault."""
        worn = [export.position or "/".join(_in_path(self._positions, export)) for export in self._exports]
        is_unplaced = self._positions and not all(worn)  # `only` says how to name the positions.
        return not self._findings.refusals and (len(set(worn)) == len(worn) or bool(is_unplaced))

    def only(self) -> Recording:
        """Reads the source as one recording, and refuses it if it is not."""
        for fault in self._findings.refusals.values():
            raise fault
        (_, recording), *others = self._read(self._exports, self._source, self.notes)
        if others:
            raise InputError(
                f"{self._source} holds {len(others) + 1} subjects or recordings. Name a folder as --output, "
                "and each gets a timeline."
            )
        return recording

    def __iter__(self) -> Iterator[tuple[str, Recording | InputError]]:
        """Yields each recording by name, or else why it cannot be read."""
        for path, fault in (self._findings.doubts | self._findings.refusals).items():
            yield str(path), fault
        sessions: dict[object, list[Export]] = {}
        for export in self._exports:
            sessions.setdefault(self._session(export) if self._positions else export, []).append(export)
        for exports in sessions.values():
            name = self._session(exports[0]) if self._positions else _name(exports[0])
            try:
                found = list(self._read(exports, str(exports[0].path), Notes()))
            except InputError as error:
                yield str(exports[0].path), error
            else:
                yield from (
                    ("/".join([name, *within]) if len(found) > 1 else name, own) for within, own in found
                )

    def _session(self, export: Export) -> str:
        """Returns the path without its position."""
        path = "/".join(export.parts)
        for position in [export.position] if export.position else _in_path(self._positions, export):
            path = re.sub(rf"(?i)[-_ .]*(?<![a-z]){re.escape(position)}(?![a-z])", "", path)
        return "/".join(filter(None, (part.strip("-_ .") for part in path.split("/")))) or "recording"

    def _read(self, exports: list[Export], where: str, notes: Notes) -> Iterator[tuple[list[str], Recording]]:
        """Yields a recording for each subject and recording that the tables name, with those names."""
        exports = (
            _worn_at(self._positions, exports, where, notes) if self._positions else _only_one(exports, where)
        )
        sensors = choose_sensors(exports, self._options, notes)
        raw = [
            each
            for export in exports
            for each in read_export(export, sensors, self._options, notes, ignored=["activity"])
        ]
        calibration = to_si(raw, notes)
        by_names: dict[tuple[str, ...], dict[Segment, Export]] = {}
        for each in raw:
            roles = ("subject",) if each.export.is_ready_cut else ("subject", "recording")
            for segment in each.segments:
                if len(segment.acc):
                    names = tuple(name_key(segment.names.get(role, "")) for role in roles)
                    by_names.setdefault(names, {})[segment] = each.export
        for names, segments in (by_names or {(): {}}).items():
            yield (
                list(filter(None, names)),
                assembled(
                    segments,
                    sensors,
                    calibration,
                    self._options,
                    notes,
                    rate_hz=self._rate_hz,
                    names_positions=bool(self._positions),
                    where=where,
                ),
            )


def _name(export: Export) -> str:
    path = "/".join(export.parts)
    return path if not export.position or export.position in path else f"{path}.{export.position}"


def _only_one(exports: list[Export], source: PathLike) -> list[Export]:
    export, *others = exports
    if others and others[0].position != export.position:
        found = listing(each.position or "" for each in exports)
        raise InputError(f"{source} holds the positions {found}. Choose one with --positions.")
    if others:
        raise InputError(
            f"{source} holds both {export.path} and {others[0].path}. "
            "Pass one as the source, or call harjax.predict_each."
        )
    return exports


def _worn_at(positions: Sequence[str], exports: list[Export], source: PathLike, notes: Notes) -> list[Export]:
    """Returns the one export of each of `positions` that the source has."""
    wanted = {name_key(name): name for name in positions}
    found: dict[str, Export] = {}
    others = []
    for export in exports:
        position = export.position or _named_in_path(positions, export, notes)
        if name_key(position) not in wanted:
            others.append(position)
        elif (first := found.setdefault(wanted[name_key(position)], export)) is not export:
            raise InputError(
                f"{source} holds both {first.path} and {export.path} for the position {position}. "
                "Pass a folder or a zip with one recording."
            )
    if not found:
        raise InputError(
            f"The positions {listing(positions, 40)} are needed, and {source} has only {listing(others)}. "
            "Name them alike."
        )
    if others:
        notes.say(f"Positions left out as not needed: {listing(others)}.")
    return [dataclasses.replace(found[name], position=name) for name in positions if name in found]


def _in_path(positions: Sequence[str], export: Export) -> list[str]:
    path = f" {' '.join(words_in('/'.join(export.parts)))} "
    return [name for name in positions if f" {' '.join(words_in(name))} " in path]


def _named_in_path(positions: Sequence[str], export: Export, notes: Notes) -> str:
    named = _in_path(positions, export)
    if len(named) != 1:
        raise InputError(
            f"Nothing says which of {listing(positions, 40)} {export.path} is from.\n"
            "Put the position in its name or {position} in --layout, or name that of a single file with --positions."
        )
    notes.say(f"{export.path} was taken to be from the position {named[0]}, by its name.")
    return named[0]

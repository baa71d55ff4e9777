"""A user's study: who did what, from the columns of its tables, its paths or its tables of intervals."""

import collections
import dataclasses
import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import Source
from datasets_builders.reading.names import listing, name_key, natural_order
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings import plausibility
from datasets_builders.recordings.alignment import align, common_rate, filled_sensors
from datasets_builders.recordings.calibration import drop_idle_sleep, to_si
from datasets_builders.recordings.description.kinds import Description
from datasets_builders.recordings.exported_files import Export
from datasets_builders.recordings.labels.classes import UNLABELLED, Renaming, labelled_classes
from datasets_builders.recordings.labels.cutting import cut_by_intervals
from datasets_builders.recordings.labels.identities import UNNAMED, Identity, identify, report_one_person
from datasets_builders.recordings.labels.lookup import LabelFiles, rows_about
from datasets_builders.recordings.raw import Part, RawRecording, choose_sensors, read_export
from datasets_builders.recordings.search import find_exports, note_passed_over
from datasets_builders.recordings.simultaneous import on_session_clocks, side_by_side
from datasets_builders.schema import Schema
from datasets_builders.signals.bouts import Bout
from datasets_builders.signals.channels import channel_names
from datasets_builders.signals.positions import Arrangement
from datasets_builders.signals.takes import Take, joined

# UCI-HAR's: at least one whole stride of a slow walker.
_WINDOW_S = 2.56
# Every clip is padded to the longest, and a network steps through all of that.
_LONGEST_CLIP = 8192


def survey(
    source: Source, description: Description, notes: Notes, *, needs_labels: bool
) -> dict[Export, Identity]:
    """Finds a source's recordings, and whose they are and of what, without reading their samples."""
    findings = find_exports(source, description, notes)
    labels = LabelFiles(source, findings, description)
    identities = identify(
        source, findings.exports, labels, description.options, notes, needs_labels=needs_labels
    )
    used = {identity.labelled_by for identity in identities.values()}
    note_passed_over([item for item in findings.others if item.file not in used], notes)
    return identities


def read_study(
    source: Source, description: Description, notes: Notes, *, needs_labels: bool = True
) -> tuple[Schema, list[Bout]]:
    """Returns the bouts of a table or folder, and a schema with the default way to cut them.

    Unless it `needs_labels`, a recording whose activity nothing gives has the class `UNNAMED`.
    """
    identities = survey(source, description, notes, needs_labels=needs_labels)
    exports, options = list(identities), description.options
    renaming = Renaming(options)
    sensors = choose_sensors(exports, options, notes)
    recordings = [
        recording
        for export, identity in identities.items()
        for recording in read_export(
            export, sensors, options, notes, ignored=identity.ignored, rename=renaming.of_a_cell
        )
    ]
    gravity = to_si(recordings, notes).gravity
    found = _chosen(list(_labelled(recordings, identities, renaming, description, notes)), renaming, notes)
    del recordings
    drop_idle_sleep(found, notes)  # Not sooner, since labels may count samples.
    _use_one_spelling(found, notes)
    found.sort(key=lambda item: natural_order(item.subject))
    if all(item.subject == UNNAMED for item in found):
        _report_one_person(found, identities, notes)

    segments = [item.segment for item in found]
    sensors = filled_sensors(segments, sensors, options, notes)
    rate_hz = common_rate(segments, options.rate_hz, str(source.path), notes)
    schema = Schema(
        channels=channel_names(sensors),
        classes=tuple(sorted({item.activity for item in found}, key=natural_order)),
        rate_hz=rate_hz,
        window=round(_WINDOW_S * rate_hz),
        windowing="sliding",
        gravity=gravity,
    )
    pairs = plausibility.simultaneous(found)
    plausibility.warn_of_pooled_positions(pairs, exports, notes)
    bouts = list(_bouts(found, _sessions(exports, pairs), sensors, schema, options, notes))
    if "acc" in sensors:
        signals = [(schema.classes[bout.label], bout.signal[:, :3]) for bout in bouts]
        plausibility.warn_of_a_wrong_rate(signals, segments, rate_hz, exports[0].main.options, notes)
    schema, bouts = _arranged(schema, bouts, found, sensors, options, notes)
    return _with_default_cut(schema, bouts, all(export.is_ready_cut for export in exports), options), bouts


def read_takes(source: Source, description: Description) -> tuple[Schema, list[Take]]:
    """Returns a study's recordings whole, with the time between its labels."""
    options = dataclasses.replace(description.options, keep_unlabelled=True)
    schema, bouts = read_study(source, dataclasses.replace(description, options=options), Notes())
    classes, labels = labelled_classes(schema)
    continuous = (bout for bout in bouts if bout.start is None)
    takes = joined(dataclasses.replace(bout, label=labels[bout.label]) for bout in continuous)
    return dataclasses.replace(schema, classes=classes), list(takes)


def _with_default_cut(
    schema: Schema, bouts: Sequence[Bout], is_ready_cut: bool, options: ReadOptions
) -> Schema:
    """Windows that came ready cut stay as they are. To take clips whole, a window must hold the longest."""
    longest = max((len(bout.signal) for bout in bouts), default=schema.window)
    if (options.windowing or ("whole" if is_ready_cut else "sliding")) != "whole":
        return dataclasses.replace(schema, window=min(schema.window, longest)) if is_ready_cut else schema
    if longest > _LONGEST_CLIP and options.window is None:
        raise InputError(
            f"The longest clip has {longest:,} samples, too many for one window.\n"
            "Pass --window to keep only the middle of such clips, or --windowing=sliding to cut them up."
        )
    return dataclasses.replace(schema, windowing="whole", window=max(2, longest))


def _report_one_person(found: Sequence[Part], identities: dict[Export, Identity], notes: Notes) -> None:
    classes: dict[Export, set[str]] = collections.defaultdict(set)
    for item in found:
        classes[item.export].add(item.activity)
    in_paths = any("activity" in each.names and not each.labelled_by for each in identities.values())
    report_one_person(classes, ["subject", *["activity"] * in_paths], notes)


def _arranged(
    schema: Schema,
    bouts: list[Bout],
    found: Sequence[Part],
    sensors: tuple[str, ...],
    options: ReadOptions,
    notes: Notes,
) -> tuple[Schema, list[Bout]]:
    """Leaves positions as separate windows on their sessions' clocks, or lays them side by side."""
    positions = sorted({item.position for item in found}, key=natural_order)
    if options.positions_as == "channels" and (unnamed := [item for item in found if not item.position]):
        raise InputError(
            f"Positions are to be channels, and nothing gives the position of {unnamed[0].export.path}.\n"
            "Put {position} in --layout, name its column with --headers=position=NAME, "
            "or if all files are from one, name it with --positions."
        )
    if len(positions) == 1:
        return schema, [dataclasses.replace(bout, time_s=None) for bout in bouts]
    bouts = on_session_clocks(bouts)
    if options.positions_as != "channels":
        notes.say(f"The positions {listing(positions)} are pooled; --positions keeps some.")
        return schema, bouts
    arrangement = Arrangement(dict.fromkeys(positions, sensors), as_channels=True)
    return dataclasses.replace(schema, channels=arrangement.channels), side_by_side(bouts, arrangement, notes)


def _labelled(
    recordings: Sequence[RawRecording],
    identities: dict[Export, Identity],
    renaming: Renaming,
    description: Description,
    notes: Notes,
) -> Iterator[Part]:
    no_activity = UNLABELLED if description.options.keep_unlabelled else UNNAMED
    rows = {
        each: (
            intervals,
            rows_about(intervals, each.export, identities[each.export].names | each.segments[0].names),
        )
        for each in recordings
        if (intervals := identities[each.export].intervals)
    }
    parts = cut_by_intervals(rows, renaming, description, notes)
    for recording in recordings:
        export = recording.export
        names = {
            role: renaming(name) if role == "activity" else name
            for role, name in identities[export].names.items()
        }
        for segment in parts.get(recording, recording.segments):
            both = names | segment.names
            recorded = "/".join(filter(None, (names.get("recording"), segment.names.get("recording"))))
            subject, activity = both.get("subject", UNNAMED), both.get("activity") or no_activity
            yield Part(
                segment, export, subject, activity, export.position or "", recorded, recording.first_us
            )


def _chosen(found: list[Part], renaming: Renaming, notes: Notes) -> list[Part]:
    renaming.check(notes)
    for item in found:
        if renaming.drops(item.activity):
            notes.count(
                f"Samples of {item.activity} dropped by --drop_classes",
                len(item.segment.acc),
            )
    if not (kept := [item for item in found if not renaming.drops(item.activity)]):
        raise InputError("--drop_classes leaves no class. Name fewer.")
    return kept


def _use_one_spelling(found: list[Part], notes: Notes) -> None:
    """Gives each name the commonest of the spellings that share its key."""
    for role in ("subject", "activity", "position"):
        counts = collections.Counter(getattr(item, role) for item in found)
        usual: dict[str, str] = {}
        for name in sorted(counts, key=lambda name: (-counts[name], name)):
            if usual.setdefault(name_key(name), name) != name:
                notes.say(f"{name!r} was taken to be {usual[name_key(name)]!r}.")
        for item in found:
            setattr(item, role, usual[name_key(getattr(item, role))])


def _sessions(exports: Sequence[Export], pairs: Iterable[tuple[Export, Export]]) -> dict[Export, str]:
    """Gives one name to the files that were recorded at once."""
    names = {export: _session_in_path(export) for export in exports}
    same_as: dict[str, str] = {}

    def session(name: str) -> str:
        while name in same_as:
            name = same_as[name]
        return name

    for pair in pairs:
        ours, theirs = (session(names[export]) for export in pair)
        if ours != theirs:
            same_as[theirs] = ours
    return {export: session(name) for export, name in names.items()}


def _session_in_path(export: Export) -> str:
    if export.match:
        return export.match.session
    # An app's export of a phone and a watch is one session, even if no folder stands above it.
    is_whole_source = export.is_folder and export.position and len(export.item.parts) == 1
    return "" if is_whole_source else "/".join(export.parts)


def _bouts(
    found: list[Part],
    session_of: Mapping[Export, str],
    sensors: tuple[str, ...],
    schema: Schema,
    options: ReadOptions,
    notes: Notes,
) -> Iterator[Bout]:
    seen = set()
    sessions: dict[tuple[str, str, str], int] = {}
    has_positions = any(item.position for item in found)
    for item in found:
        names = ", ".join(name for name in (item.subject, item.activity) if name != UNNAMED)
        where = f"{item.export.path} ({names})" if names else str(item.export.path)
        session = sessions.setdefault((item.subject, session_of[item.export], item.recording), len(sessions))
        within = str(item.export.path) if item.export.is_ready_cut else item.activity
        for start_us, signal in align(item.segment, sensors, schema.rate_hz, where, options, notes):
            digest = hashlib.sha256(signal.data).digest()
            notes.count(
                "Stretches kept although they are copies of another, which flatters scores", digest in seen
            )
            seen.add(digest)
            yield Bout(
                signal=signal,
                rate_hz=schema.rate_hz,
                label=schema.classes.index(item.activity),
                subject=item.subject,
                recording="/".join(filter(None, (item.subject, item.recording, item.position, within))),
                position=(item.position or "unknown") if has_positions else None,
                session=session,
                time_s=start_us / 1e6,
                file=str(item.export.path),
                file_s=(start_us - item.first_us) / 1e6,
                start=round(start_us * schema.rate_hz / 1e6) if item.export.is_ready_cut else None,
            )
        item.segment.by_sensor.clear()  # So that a study is in memory once.

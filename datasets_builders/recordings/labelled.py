"""A user's labelled recordings: who did what, from the columns of a table or the names of folders."""

import collections
import dataclasses
import hashlib
from collections.abc import Iterable, Iterator

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import Source, without_archive_suffix
from datasets_builders.reading.names import clean_name, name_key, natural_order
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.alignment import align, common_rate, filled_sensors
from datasets_builders.recordings.exports import Export, choose_sensors, find_exports, read_export
from datasets_builders.recordings.segments import Segment
from datasets_builders.schema import Schema
from datasets_builders.signals.bouts import Bout
from datasets_builders.signals.channels import channel_names

# UCI-HAR's: at least one whole stride of a slow walker.
_WINDOW_S = 2.56


@dataclasses.dataclass(frozen=True)
class _Labelled:
    segment: Segment
    subject: str
    activity: str
    file: str


def read_study(source: Source, options: ReadOptions, notes: Notes) -> tuple[Schema, Iterator[Bout]]:
    """Returns the bouts of a table or folder, and a schema with the default way to cut them."""
    exports = find_exports(source, options, notes)
    sensors = choose_sensors(exports, options, notes)
    skip = _wrapping_folders(source, exports)
    from_folders = [_names_from_folders(export, skip, notes) for export in exports]

    found, gravities = [], {}
    for export, defaults in zip(exports, from_folders, strict=True):
        for segment, gravity in read_export(export, sensors, options, notes, labelled=True):
            names = defaults | segment.names
            found.append(_Labelled(segment, names["subject"], names["activity"], str(export.path)))
            gravities[gravity] = f"{export.path} (subject {names['subject']})"
    if len(gravities) > 1:
        raise InputError(
            f"{gravities[True]} includes gravity and {gravities[False]} does not, so they cannot train one "
            "model.\nRecord both the same way; if one was misjudged, pass --gravity and --acc_unit."
        )

    subjects = _spellings((item.subject for item in found), notes)
    activities = _spellings((item.activity for item in found), notes)
    found = [
        _Labelled(item.segment, subjects[item.subject], activities[item.activity], item.file)
        for item in found
    ]
    found.sort(key=lambda item: natural_order(item.subject))
    segments = [item.segment for item in found]
    sensors = filled_sensors(segments, sensors, options, notes)
    rate_hz = common_rate(segments, options.rate_hz, str(source.path), notes)
    schema = Schema(
        channels=channel_names(sensors),
        classes=tuple(sorted(set(activities.values()), key=natural_order)),
        rate_hz=rate_hz,
        window=round(_WINDOW_S * rate_hz),
        windowing="sliding",
        gravity=next(iter(gravities)),
    )
    return schema, _bouts(found, sensors, schema, options, notes)


def _bouts(
    found: list[_Labelled], sensors: tuple[str, ...], schema: Schema, options: ReadOptions, notes: Notes
) -> Iterator[Bout]:
    seen = set()
    for item in found:
        where = f"{item.file} ({item.subject}, {item.activity})"
        for _, signal in align(item.segment, sensors, schema.rate_hz, where, options, notes):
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
                recording="/".join(
                    filter(None, (item.subject, item.segment.names.get("recording"), item.activity))
                ),
            )


def _wrapping_folders(source: Source, exports: list[Export]) -> int:
    """Counts the parts of a path above the subjects: an archive's name, and a folder zipped into it."""
    if source.path.is_dir() or len(exports[0].path.parts) == 1:
        return 0
    tops = {export.path.parts[1] for export in exports}
    # Below the wrapper there must still be a subject, an activity and a file, or the zip of an export.
    depths = [
        len(export.path.parts) - (without_archive_suffix(export.path.parent.name) != export.path.parent.name)
        for export in exports
    ]
    return 2 if len(tops) == 1 and min(depths) >= 5 else 1


def _names_from_folders(export: Export, skip: int, notes: Notes) -> dict[str, str]:
    folders = [clean_name(without_archive_suffix(part)) for part in export.path.parts[skip:-1]]
    names = dict(zip(("subject", "activity"), folders, strict=False))
    for role in ("subject", "activity"):
        if column := export.formats[0].header.columns.get(role):
            notes.say(f"The {role} was taken from the column {column.name!r}.")
        elif role in names:
            notes.say(f"The {role} was taken from the folders, read as <subject>/<activity>.")
        else:
            raise InputError(
                f"{export.path} has no {role} column. Name it with --headers={role}=NAME, "
                "or pass a folder of <subject>/<activity>/<recording> as --source."
            )
    return names


def _spellings(names: Iterable[str], notes: Notes) -> dict[str, str]:
    """Maps each name to the commonest of the spellings that share its key."""
    counts = collections.Counter(names)
    chosen: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        if (usual := chosen.setdefault(name_key(name), name)) != name:
            notes.say(f"{name!r} was taken to be {usual!r}.")
    return {name: chosen[name_key(name)] for name in counts}

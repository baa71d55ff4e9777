"""`inspect --write_study`: what the reader decided, as a study.toml with a comment on each doubt."""

import dataclasses
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions, given
from datasets_builders.reading.archives import Source, open_source
from datasets_builders.reading.delimited import first_lines
from datasets_builders.reading.names import counted
from datasets_builders.reading.notes import Choice, Notes
from datasets_builders.recordings.description.kinds import Description, Kind, describe
from datasets_builders.recordings.description.patterns import pattern_of
from datasets_builders.recordings.description.study_file import FILE_KEYS
from datasets_builders.recordings.description.writing import comment, entry
from datasets_builders.recordings.inspection import Inspection, inspect
from datasets_builders.recordings.items import Item, list_items
from datasets_builders.recordings.labelled import survey
from datasets_builders.recordings.paths.suggestion import propose
from datasets_builders.recordings.tables.formats import TableFormat
from datasets_builders.recordings.tables.overrides import is_axis
from datasets_builders.recordings.vocabulary import sensor_in_name

_INTRODUCTION = (
    "A description of this study for harjax. The keys are the reading flags. Check those with a comment."
)
_TO_FILL_IN = """\
# headers = { time = 1, acc_x = 2, acc_y = 3, acc_z = 4 }  # By name, or by number from 1.
# acc_unit = "m/s2"  # Or "g" or "mg". For raw counts, give counts_per_g instead.
# rate_hz = 50  # If there is no column of time.
# For a table of labels: headers = { activity = 1, start = 2, end = 3 }"""
_MOST_KINDS = 40


@dataclasses.dataclass(frozen=True)
class _File:
    """One file as it was read: its `settings` as given or as found in its header, and the `choices` made for it."""

    item: Item
    names: Mapping[str, str]
    kind: Kind
    settings: Mapping[str, Any]
    choices: Mapping[str, Choice]
    sensors: tuple[str, ...]

    @property
    def likeness(self) -> str:
        values = {key: choice.value for key, choice in self.choices.items()}
        return repr((id(self.kind), self.settings, sorted(values.items()), self.sensors))


def draft(source: Path, flags: ReadOptions, found: Inspection, labels: str | None) -> str:
    """Returns the fullest description by which the source reads as it did. `labels` is how to name that table."""
    with open_source(source) as opened:
        description = describe(opened, flags, Notes())
        files = _files(opened, description, found)
    head = [
        *comment(_INTRODUCTION),
        *(line for each in found.warnings for line in comment(f"Warning: {each}")),
    ]
    top = {key: value for key, value in given(description.options).items() if key not in ("study", "labels")}
    head += [entry(key, value) for key, value in description.clock.items()]
    if labels:
        head.append(entry("labels", labels))
    elif description.options.labels:
        head += comment("The table of labels lies outside the study, so go on passing it as --labels.")
    forms = [
        _by_kind(top, files, description),
        _at_the_top(top, files, sure=True),
        _at_the_top(top, files, sure=False),
    ]
    texts = ["\n".join([*head, *lines, ""]) for lines in forms if lines is not None]
    return next((text for text in texts[:-1] if _reads_alike(source, text, description, found)), texts[-1])


def _files(source: Source, description: Description, found: Inspection) -> list[_File]:
    identities = survey(source, description, Notes(), needs_labels=False)
    items = {
        item.file.path: item
        for item in list_items(source, {kind.layout.suffix for kind in description.kinds if kind.layout})
    }
    forms: dict[Item, list[TableFormat]] = {}
    about = {}
    for export, identity in identities.items():
        names = {
            role: name
            for role, name in identity.names.items()
            if role != "activity" or not identity.labelled_by
        }
        for form in export.formats:
            forms.setdefault(items[form.file.path], []).append(form)
            about[items[form.file.path]] = names | (export.match.names if export.match else {})
    kinds = {id(kind.options): kind for kind in description.kinds}
    return [
        _File(
            item,
            about[item],
            kind := kinds[id(own[0].options)],
            {key: value for key, value in given(kind.options).items() if key in FILE_KEYS} | _headers(own),
            found.choices.get(str(item.file), {}),
            tuple(sensor for form in own for sensor in form.header.sensors),
        )
        for item, own in forms.items()
    ]


def _headers(forms: Sequence[TableFormat]) -> dict[str, list[str]]:
    """Returns the columns of a plain table. A known device's need no telling."""
    if any(form.header.device.name or form.only or "clip" in form.header.columns for form in forms):
        return {}
    said = dict(pair.partition("=")[::2] for pair in forms[0].options.headers or ())
    pairs = {role: name for role, name in said.items() if not is_axis(role)}
    for form in forms:
        for role, column in form.header.columns.items():
            if is_axis(role) or role in ("time", "subject", "activity", "recording"):
                name = f"{form.position}.{role}" if form.position and is_axis(role) else role
                is_by_number = form.position or any(
                    is_axis(key) and text.isdecimal() for key, text in said.items()
                )
                pairs[name] = str(column.index + 1) if is_by_number else column.name
    return {"headers": [f"{role}={name}" for role, name in pairs.items()]}


def _by_kind(top: Mapping[str, Any], files: Sequence[_File], description: Description) -> list[str] | None:
    groups: dict[str, list[_File]] = {}
    for file in files:
        groups.setdefault(file.likeness, []).append(file)
    if len(groups) > _MOST_KINDS:
        return None
    lines = [entry(key, value) for key, value in top.items() if key == "rate_hz" or key not in FILE_KEYS]
    for group in groups.values():
        first = group[0]
        is_whole_kind = first.kind.layout and sum(own[0].kind is first.kind for own in groups.values()) == 1
        paths = [
            (
                file.item.named_parts(as_folder=False) if file.item.in_container else file.item.parts,
                file.names,
            )
            for file in group
        ]
        layout = first.settings["layout"] if is_whole_kind else pattern_of(paths)
        lines += [
            "",
            "[[files]]",
            entry("layout", layout, f"{counted(len(group), 'file')}, such as {'/'.join(first.item.parts)}"),
        ]
        lines += [
            entry(key, value)
            for key, value in {**first.kind.names, **first.settings}.items()
            if key != "layout" and (key, value) != ("rate_hz", top.get("rate_hz"))
        ]
        lines += [entry(key, *choice) for key, choice in first.choices.items()]
    for kind in (kind for kind in description.kinds if kind.holds_intervals):
        lines += [
            "",
            "[[files]]",
            *(entry(key, value) for key, value in given(kind.options).items() if key in FILE_KEYS),
        ]
    return lines


def _at_the_top(top: Mapping[str, Any], files: Sequence[_File], *, sure: bool) -> list[str]:
    """Where no layouts tell the kinds apart, only what was chosen alike for all can be said."""
    lines = [entry(key, value) for key, value in top.items()]
    for key in dict.fromkeys(key for file in files for key in file.choices):
        choices = {file.choices[key].value: file.choices[key] for file in files if key in file.choices}
        if len(choices) > 1:
            lines += comment(
                f"{key} differs among the files: {', '.join(map(str, choices))}. Give each kind a [[files]]."
            )
        else:
            lines.append("# " * (not sure) + entry(key, *next(iter(choices.values()))))
    return lines


def _reads_alike(source: Path, text: str, description: Description, found: Inspection) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        labels = None if description.own_files[1:] else description.options.labels
        if description.own_files[1:]:
            Path(folder, "labels.csv").write_bytes(description.own_files[1].read())
            labels = str(Path(folder, "labels.csv"))
        (study := Path(folder, "study.toml")).write_text(
            re.sub(r"(?m)^labels = .*", "", text), encoding="utf-8"
        )
        try:
            again = inspect(source, ReadOptions(study=str(study), labels=labels))
        except InputError:
            return False
    return (again.schema, len(again.bouts)) == (found.schema, len(found.bouts)) and all(
        (ours.recording, ours.label, ours.session) == (theirs.recording, theirs.label, theirs.session)
        and np.array_equal(ours.signal, theirs.signal)
        for ours, theirs in zip(again.bouts, found.bouts, strict=True)
    )


def outline(source: Path, flags: ReadOptions, refusal: InputError) -> str:
    """Returns a description to fill in, for a source that cannot be read yet."""
    lines = [*comment(_INTRODUCTION), *comment(f"The study cannot be read yet. {refusal}")]
    lines += [
        entry(key, value) for key, value in given(flags).items() if key not in ("study", "labels", "layout")
    ]
    with open_source(source) as opened:
        groups = list(_by_looks([item for item in list_items(opened) if item.is_table], flags.encoding))
    for items, start in groups[:_MOST_KINDS]:
        proposal = propose([item.named_parts(as_folder=False) for item in items], ("subject", "activity"))
        matches = proposal.matches if proposal else {}
        layout = pattern_of(
            [(item.parts, matches[at].names if at in matches else {}) for at, item in enumerate(items)]
        )
        example = f"{counted(len(items), 'file')}, such as {'/'.join(items[0].parts)}"
        lines += [
            "",
            "[[files]]",
            entry("layout", layout, example),
            *comment(f"It begins: {start}"),
            _TO_FILL_IN,
        ]
    return "\n".join([*lines, ""])


def _by_looks(items: Sequence[Item], encoding: str | None) -> Iterator[tuple[list[Item], str]]:
    """Groups files by their suffix, their sensor and the shape of their first line, which is yielded too."""
    groups: dict[tuple, tuple[list[Item], str]] = {}
    for item in items:
        try:
            start = first_lines(item.file, encoding, 1)[0][1][:200] if item.is_text else "(not text)"
        except (InputError, IndexError):
            start = "(no text that can be read)"
        shape = re.sub(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", "", " ".join(start.split()))[:60]
        key = item.file.path.suffix, sensor_in_name(item.stem)[0], shape
        groups.setdefault(key, ([], start[:80]))[0].append(item)
    yield from groups.values()

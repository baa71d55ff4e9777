"""study.toml, as checked settings that know their lines. It is read before any table, so it imports little."""

import dataclasses
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, get_args, get_origin

from datasets_builders.errors import InputError, unknown
from datasets_builders.options import STUDY_FILE, ReadOptions, converted
from datasets_builders.reading.archives import File, file_at
from datasets_builders.reading.names import squash
from datasets_builders.reading.text import read_text
from datasets_builders.signals.units import unit_named

# What may differ from one kind of file to another.
FILE_KEYS = (
    *("layout", "headers", "sensor_codes", "encoding", "decimal", "rate_hz", "time_unit", "time_format"),
    *("acc_unit", "counts_per_g", "sensor_offset", "gravity", "acc_sign", "gyro_unit", "counts_per_deg_s"),
)
# What a kind of file may say of all its samples.
NAME_KEYS = ("position", "subject", "activity")
# What the top of the file may say of the labels' times. These have no flag.
_CLOCK_KEYS = {"labels_clock": str, "utc_offset_h": int | float}
# These take pairs, which may be written as a table.
PAIR_KEYS = ("headers", "sensor_codes", "rename_classes")

_FIELDS = {
    f.name: f for f in dataclasses.fields(ReadOptions) if f.name not in ("study", "simulated_subjects")
}
_KEYS = (*_FIELDS, *NAME_KEYS, *_CLOCK_KEYS)
_MAX_BYTES = 2**20
# tomllib takes memory by the square of the dots in a key.
_MAX_DOTS = 4000
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0", '"""\'\' ')


@dataclasses.dataclass(frozen=True)
class Section:
    """The top of the file, or one `[[files]]`. `places` has each key's file and line, for messages."""

    settings: dict[str, Any]
    names: dict[str, str]
    places: dict[str, str]
    clock: dict[str, Any] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class StudyFile:
    """A description. `folder` is where it lies if that is on a disk."""

    top: Section
    kinds: tuple[Section, ...]
    folder: Path | None = None

    def content(self) -> list[Any]:
        """Returns what it says as JSON, whatever its spacing, its comments and the order of its keys."""
        return [
            {key: sorted(value) if key in PAIR_KEYS else value for key, value in said.items()}
            for said in (
                section.settings | section.names | section.clock for section in (self.top, *self.kinds)
            )
        ]

    def labels_on_disk(self) -> str | None:
        """Returns the path of the table that its `labels` names."""
        if self.folder is None or "labels" not in self.top.settings:
            return None
        if not (
            path := self.folder / Path(self.top.settings["labels"].replace("\\", "/")).expanduser()
        ).is_file():
            raise InputError(
                f"{self.top.places['labels']}: {path} is not a file. Give its path from this one."
            )
        return str(path)


def on_disk(source: Path, named: str | None) -> StudyFile | None:
    """Returns the description that `--study` names, or else the one in a source that is a folder."""
    if named is None:
        found = (
            [path for path in source.iterdir() if path.name.lower() == STUDY_FILE] if source.is_dir() else []
        )
        return parse(file_at(PurePosixPath(found[0].name), found[0])) if found else None
    if not (path := Path(named).expanduser()).is_file():
        raise InputError(f"--study={named} is not a file. `harjax inspect --write_study` drafts one.")
    return dataclasses.replace(parse(file_at(PurePosixPath(path.name), path)), folder=path.parent)


def parse(file: File) -> StudyFile:
    """Reads a description in any encoding, and refuses what is wrong in it by its line."""
    if file.size > _MAX_BYTES:
        raise InputError(f"{file} is larger than 1 MiB, so it is no description of a study. Check --study.")
    text = read_text(file)
    if text.count(".") > _MAX_DOTS:
        raise InputError(
            f"{file} has over {_MAX_DOTS:,} dots, so it is no description of a study. Check --study."
        )
    document, lines = _document(file, text), _Lines(str(file), text)
    key = next((key for key in document if _key(key) == "files"), "files")
    kinds = document.pop(key, [])
    if not (isinstance(kinds, list) and all(isinstance(kind, dict) for kind in kinds)):
        raise InputError(f"{lines.place(0, key)}: begin each kind of file with [[files]], in two brackets.")
    sections = [_section(table, number, lines) for number, table in enumerate([document, *kinds])]
    return StudyFile(sections[0], tuple(sections[1:]))


def _document(file: File, text: str) -> dict[str, Any]:
    faults = []
    for version in (text, text.translate(_STRAIGHT_QUOTES)):  # Some editors curl quotation marks.
        try:
            return tomllib.loads(version)
        except (ValueError, RecursionError) as error:
            faults.append(str(error))
    fault, _, where = faults[0].partition(" (at ")
    line = re.match(r"line (\d+)", where)
    hint = "Write paths with /" if "\\" in fault else 'Write each line as key = "text" or key = 50, once'
    number = line[1] if line else len(text.rstrip().splitlines())
    raise InputError(f"{file}, line {number}: {fault[:100]}. {hint}.")


class _Lines:
    """Finds where a key was written, which tomllib does not say."""

    def __init__(self, name: str, text: str) -> None:
        self._name, self._lines = name, text.split("\n")
        opens = [at for at, line in enumerate(self._lines) if re.match(r"(?i)\s*\[\[\W*files\W*\]\]", line)]
        self._starts = [0, *opens]

    def place(self, section: int, key: str = "") -> str:
        """Returns the line of a key in the top section, 0, or in a later one. Failing that, the section's own."""
        first = self._starts[section] if section < len(self._starts) else 0
        written = re.compile(rf"(?:^|[\[{{,.])\s*[\"']?{re.escape(key)}[\"']?\s*[=.\]]")
        uncommented = (line.partition("#")[0] for line in self._lines[first:])
        offset = next((at for at, line in enumerate(uncommented) if key and written.search(line)), 0)
        return f"{self._name}, line {first + offset + 1}"


def _key(written: str) -> str:
    return written.lstrip("-").replace("-", "_").lower()


def _section(table: Mapping[str, Any], number: int, lines: _Lines) -> Section:
    section = Section({}, {}, {"": lines.place(number)})
    for written, value in table.items():
        key = _key(written)
        place = section.places[key] = lines.place(number, written)
        try:
            if key not in _KEYS:
                raise unknown("key", written, _KEYS)
            if key in NAME_KEYS or (key == "positions" and number):
                section.names["position" if key == "positions" else key] = _one_name(key, value)
            elif number and key not in FILE_KEYS:
                raise InputError(f"{key} holds for the whole study. Move it above the first [[files]].")
            elif key in _CLOCK_KEYS:
                if not isinstance(value, _CLOCK_KEYS[key]):
                    raise InputError(
                        f'{key} cannot be {value!r}. Write labels_clock = "s", or utc_offset_h = 1.'
                    )
                section.clock[key] = value
            else:
                section.settings[key] = _value(_FIELDS[key], value)
        except InputError as error:
            raise InputError(f"{place}: {str(error).replace(f'--{key}', key)}") from None
    return section


def _one_name(key: str, value: Any) -> str:
    name = value[0] if isinstance(value, list) and len(value) == 1 else value
    if isinstance(name, bool) or not isinstance(name, str | int) or not str(name).strip():
        raise InputError(f"{key} takes one name here, not {value!r}.")
    return str(name).strip()


def _value(field: dataclasses.Field, value: Any) -> Any:
    kind = get_args(field.type)[0]
    if get_origin(kind) is not tuple:
        if field.name.endswith("_unit") and isinstance(value, str):
            value = unit_named(field.name.removesuffix("_unit"), squash(value)) or value
        return converted(field, kind, value.lower() if get_args(kind) and isinstance(value, str) else value)
    if isinstance(value, dict) and field.name in PAIR_KEYS:
        value = list(_pairs(field, value))
    elif isinstance(value, str):
        value = [item.strip() for item in value.split(",") if item.strip()]
    return tuple(converted(field, str, item) for item in (value if isinstance(value, list) else [value]))


def _pairs(field: dataclasses.Field, table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """To TOML, `ankle.acc_x` without quotes is a table within the table."""
    for name, value in table.items():
        if isinstance(value, dict) and not prefix:
            yield from _pairs(field, value, f"{name}.")
        else:
            yield f"{prefix}{name}={converted(field, str, value)}"

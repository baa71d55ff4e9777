"""The kinds of file in a study, each with the settings that it is read by. Flags alone describe one kind."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any

from datasets_builders.errors import InputError
from datasets_builders.options import STUDY_FILE, ReadOptions, given
from datasets_builders.reading.archives import File, Source
from datasets_builders.reading.names import name_key
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.description import study_file
from datasets_builders.recordings.description.study_file import PAIR_KEYS, Section
from datasets_builders.recordings.paths.layout import Layout, shared_folders
from datasets_builders.recordings.tables.overrides import parse_overrides

# Each of a pair gives the same scale, so the nearer one puts the other aside.
_RIVALS = [{"acc_unit", "counts_per_g"}, {"gyro_unit", "counts_per_deg_s"}]


@dataclasses.dataclass(frozen=True, eq=False)
class Kind:
    """Files that are read alike.

    Attributes:
        options: How. Their `rate_hz` is that of rows without a time.
        layout: Which files, if not all.
        names: The position, subject or activity of all of them.
        place: The line of its layout in study.toml. It is empty for a flag's.
        is_listed: Whether it is one of `[[files]]`, whose files are taken for what it says and nothing else.
    """

    options: ReadOptions
    layout: Layout | None = None
    names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    place: str = ""
    is_listed: bool = False

    @property
    def holds_intervals(self) -> bool:
        """Whether its files are tables of labels, and not recordings."""
        return self.is_listed and "start" in parse_overrides(self.options.headers, intervals=True)

    def __str__(self) -> str:
        pattern = self.layout.pattern if self.layout else ""
        return f'{self.place}: layout = "{pattern}"' if self.place else f"--layout={pattern}"


@dataclasses.dataclass(frozen=True, eq=False)
class Description:
    """All that the user has said of a source.

    Attributes:
        options: What holds for the whole study.
        kinds: At least one.
        own_files: The source's files that belong to the description: study.toml, and then its table of labels.
        clock: What study.toml says of the labels' times.
    """

    options: ReadOptions
    kinds: tuple[Kind, ...]
    own_files: tuple[File, ...] = ()
    clock: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def has_layout(self) -> bool:
        return self.kinds[0].layout is not None


def describe(source: Source, flags: ReadOptions, notes: Notes) -> Description:
    """Joins the flags to any study.toml. A flag wins over `[[files]]`, and that over the top of the file."""
    within = _within(source) if flags.study is None else None
    study = (
        study_file.parse(within)
        if within
        else flags.study is not None and study_file.on_disk(source.path, flags.study)
    )
    if not study:
        parse_overrides(flags.headers)
        return Description(flags, (Kind(flags, None if flags.layout is None else Layout(flags.layout)),))
    notes.say(f"The files were read as {within or flags.study} describes them.")
    if study.kinds and flags.layout is not None:
        raise InputError(
            f"{study.kinds[0].places['']} has a layout for each kind of file. Leave out --layout."
        )
    options = _merged(
        study.top.settings, {"labels": study.labels_on_disk()} if study.folder else {}, given(flags)
    )
    own_files = [within] if within else []
    if within and flags.labels is None and options.labels is not None:
        own_files.append(_labels_within(source, within, study.top))
    kinds = [_kind(study.top, section, flags) for section in study.kinds] or [_kind(study.top, None, flags)]
    if all(kind.holds_intervals for kind in kinds):
        raise InputError(f"{kinds[0].place} describes only labels. Add a [[files]] for the recordings.")
    return Description(options, tuple(kinds), tuple(own_files), study.top.clock)


def _within(source: Source) -> File | None:
    """Finds the description at the top of a source, or in a folder that wraps all of it."""
    depth = shared_folders(file.path.parts for file in source.files)
    found = [f for f in source.files if f.path.name.lower() == STUDY_FILE and len(f.path.parts) == depth + 1]
    return found[0] if found else None


def _labels_within(source: Source, description: File, top: Section) -> File:
    """A description that came with the data names nothing outside it."""
    path = description.path.parent / PurePosixPath(top.settings["labels"].replace("\\", "/"))
    if found := [file for file in source.files if file.path == path]:
        return found[0]
    raise InputError(
        f"{top.places['labels']}: the source has no {path}. Put it there, or pass it as --labels."
    )


def _kind(top: Section, own: Section | None, flags: ReadOptions) -> Kind:
    sections = [top, own] if own else [top]
    said = [section.settings for section in sections]
    is_labels = bool(own) and any(
        pair.partition("=")[0].strip() == "start" for pair in said[-1].get("headers", ())
    )
    nearest = given(flags)
    if any(
        "rate_hz" in settings for settings in said
    ):  # That is the files' own, and the flag's is to resample to.
        nearest.pop("rate_hz", None)
    if is_labels:  # The recordings' columns and clock say nothing of these.
        said[0], nearest = (
            {k: v for k, v in s.items() if k not in ("headers", "time_unit")} for s in (said[0], nearest)
        )
    options = _merged(*said, nearest)
    places = {key: place for section in sections for key, place in section.places.items()}
    names = {role: name for section in sections for role, name in section.names.items()}
    with _at(places.get("headers", places[""])):
        parse_overrides(options.headers, intervals=is_labels)
    if options.layout is None:
        if own:
            raise InputError(
                f'{places[""]} has no layout. Say which files it means, as in layout = "*/*_acc.csv".'
            )
        return Kind(options, names=names)
    place = "" if flags.layout is not None else places["layout"]
    with _at(place):
        layout = Layout(options.layout)
        if both := names.keys() & set(layout.roles):
            raise InputError(f"the layout and a key both give the {min(both)}. Leave one out.")
    return Kind(options, layout, names, place, is_listed=own is not None)


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not place:
            raise
        raise InputError(
            f"{place}: {str(error).replace('--headers', 'headers').replace('--layout', 'layout')}"
        ) from None


def _merged(*layers: Mapping[str, Any]) -> ReadOptions:
    """Later layers win. Pairs, and classes to drop, add up."""
    settings: dict[str, Any] = {}
    for layer in layers:
        for rivals in _RIVALS:
            if rivals & layer.keys():
                settings = {key: value for key, value in settings.items() if key not in rivals}
        for key, value in layer.items():
            if key in (*PAIR_KEYS, "drop_classes") and key in settings:
                replaced = {_left(pair) for pair in value}
                settings[key] = (*(pair for pair in settings[key] if _left(pair) not in replaced), *value)
            elif value is not None:
                settings[key] = value
    return ReadOptions(**settings)


def _left(pair: str) -> str:
    return name_key(pair.partition("=")[0].strip())

"""Which kind of file each of a source's files is, and what its path says."""

import collections
import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

from datasets_builders.errors import InputError
from datasets_builders.recordings.description.kinds import Kind
from datasets_builders.recordings.items import Item
from datasets_builders.recordings.paths.layout import Layout, Match
from datasets_builders.recordings.paths.suggestion import suggest

Matches = dict[Item, dict[Kind, Match | None]]


def match_kinds(
    items: Sequence[Item],
    kinds: Sequence[Kind],
    is_in_an_export: Callable[[Item], bool],
    part_of_a_study: Path | None,
) -> Matches:
    """Returns the kinds of each file that has any. A layout that fits nothing is refused.

    A source may be only `part_of_a_study`. The folders above it then count, and some kinds may be absent.
    """
    candidates = [item for item in items if item.is_table or item.fault]
    neighbours = collections.Counter(item.folder for item in candidates)
    as_folder = {item: is_in_an_export(item) or neighbours[item.folder] == 1 for item in candidates}
    by_kind = {kind: _fitting(kind.layout, as_folder) for kind in kinds}
    if part_of_a_study and kinds[0].place and not any(by_kind.values()):
        by_kind = _by_ends(kinds, as_folder, part_of_a_study)
    absent = [kind for kind in kinds if candidates and not by_kind[kind]]
    if absent and not (part_of_a_study and len(absent) < len(kinds)):
        raise _fits_nothing(
            absent[0],
            [item for item in candidates if not any(item in own for own in by_kind.values())] or candidates,
        )
    matches: Matches = {}
    for kind, own in by_kind.items():
        for item, match in own.items():
            matches.setdefault(item, {})[kind] = _with_names(match, kind, item)
    # A table of labels is nothing else, whatever a `*` may take it for.
    return {
        item: {kind: own[kind] for kind in own if kind.holds_intervals} or own
        for item, own in matches.items()
    }


def _fitting(layout: Layout | None, as_folder: dict[Item, bool]) -> dict[Item, Match | None]:
    if layout is None:
        return dict.fromkeys(as_folder)
    # A list of people at the top of a zip must not hide that its recordings share one folder.
    for items in (list(as_folder), _deepest(list(as_folder))):
        if found := layout.match_all({item: (item.parts, as_folder[item]) for item in items}):
            return dict(found)
    return {}


def _deepest(items: Sequence[Item]) -> list[Item]:
    depth = max((len(item.parts) for item in items), default=0)
    return [item for item in items if len(item.parts) == depth]


def _by_ends(
    kinds: Sequence[Kind], as_folder: dict[Item, bool], source: Path
) -> dict[Kind, dict[Item, Match | None]]:
    """Matches with the folders above the source, and failing that by the files' own names."""
    above = (source.absolute() if source.is_dir() else source.absolute().parent).parts[1:]
    by_kind: dict[Kind, dict[Item, Match | None]] = {}
    for shortened in (lambda layout: layout, Layout.of_a_name):
        for kind in kinds:
            assert kind.layout
            layout = shortened(kind.layout)
            found = {
                item: layout.match_end((*above, *item.parts), as_folder=own)
                for item, own in as_folder.items()
            }
            by_kind[kind] = {item: match for item, match in found.items() if match}
        if any(by_kind.values()):
            break
    return by_kind


def _with_names(match: Match | None, kind: Kind, item: Item) -> Match | None:
    if not kind.names:
        return match
    if match is None:
        return Match(dict(kind.names), "/".join(item.named_parts(as_folder=item.is_named_by_an_app)))
    names = match.names | dict(kind.names)
    # Positions that different kinds of file hold are one session if all else in their paths is alike.
    rest = [
        *(names[role] for role in sorted(names) if role != "position"),
        *match.wildcards * ("recording" not in names),
    ]
    return dataclasses.replace(
        match, names=names, session="/".join(rest) if "position" in kind.names else match.session
    )


def _fits_nothing(kind: Kind, items: Sequence[Item]) -> InputError:
    deepest = _deepest(items)
    message = f"{kind} fits none of the files, such as {'/'.join(deepest[0].parts)}."
    if kind.place or not kind.layout:
        return InputError(f"{message} Correct it, or remove it.")
    paths = [item.named_parts(as_folder=item.is_named_by_an_app) for item in deepest]
    return InputError(f"{message}\n{suggest(paths, kind.layout.roles)}")

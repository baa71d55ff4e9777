"""A `--layout` that fits a study's paths, to offer where they do not speak for themselves."""

import collections
import re
from collections.abc import Callable, Collection, Sequence

from datasets_builders.reading.names import listing
from datasets_builders.recordings.paths.layout import Layout, Parts, shared_folders
from datasets_builders.recordings.vocabulary import (
    is_activity,
    is_occasion,
    is_person,
    is_position,
    sensor_named,
)

_SEPARATOR = r"([-_ .]+)"
_RUN_TOGETHER = r"(?i)walking|jogging|running|jumping|sitting|standing|lying|cycling|upstairs|downstairs"


def suggest(paths: Sequence[Parts], wanted: Collection[str]) -> str:
    """Returns a sentence that offers a pattern with the `wanted` placeholders, and says what it would find.

    `paths` have no suffixes, and end at the folder of an app's export.
    """
    skip = shared_folders(paths)
    pattern = _pattern([parts[skip:] for parts in paths], wanted)
    layout = Layout(pattern)
    found = layout.match_all({number: (parts, False) for number, parts in enumerate(paths)}).values()
    if not (layout.roles and found):
        return f"Say what paths such as {'/'.join(paths[0])} mean, with {{subject}}, {{activity}} and * in --layout."
    gives = "; ".join(f"{role} {listing((match.names[role] for match in found), 4)}" for role in layout.roles)
    some = f" in {len(found):,} of {len(paths):,} recordings" if len(found) < len(paths) else ""
    return f"--layout='{pattern}' gives{some}: {gives}. Pass it if that is right."


def _pattern(paths: Sequence[Parts], wanted: Collection[str]) -> str:
    depth = collections.Counter(map(len, paths)).most_common(1)[0][0]
    levels = zip(*(parts for parts in paths if len(parts) == depth), strict=True)
    fields, separators = [], []
    for names in levels:
        own, between = _fields(names)
        fields += own
        separators += [*between, "/"]
    pieces = _placeholders(fields, wanted)
    # Words that all files happen to share say nothing once the last name is found.
    last = max((at for at, piece in enumerate(pieces) if "{" in piece), default=-1)
    pieces[last + 1 :] = "*" * len(pieces[last + 1 :])
    pattern = "".join(piece + separator for piece, separator in zip(pieces, separators, strict=True))
    return re.sub(r"\*(?:[-_ .]+\*)+", "*", pattern.removesuffix("/"))


def _fields(names: Sequence[str]) -> tuple[list[list[str]], list[str]]:
    """Splits one level's names into the fields that all of them have, and returns the separators between."""
    if all(map(is_person, names)):
        return [list(names)], []
    rows = [re.split(_SEPARATOR, name) for name in names]
    separators = []
    for column in list(zip(*rows, strict=False))[1::2]:
        if len(set(column)) > 1:
            break
        separators.append(column[0])
    last = 2 * len(separators)
    fields = [[row[at] for row in rows] for at in range(0, last, 2)]
    return [*fields, ["".join(row[last:]) for row in rows]], separators


def _placeholders(fields: list[list[str]], wanted: Collection[str]) -> list[str]:
    """Gives each field that varies the role that its words suggest, and the first of the rest what is still wanted."""
    pieces = ["*" if len(set(field)) > 1 or _needs_a_star(field[0]) else field[0] for field in fields]
    varying = [at for at, field in enumerate(fields) if len(set(field)) > 1]

    def assign(role: str, fits: Callable[[str], bool]) -> None:
        free = [at for at in varying if pieces[at] == "*" and _mostly(fits, fields[at])]
        if free and not any(f"{{{role}" in piece for piece in pieces):
            pieces[free[0]] = f"{{{role}}}"

    assign("position", is_position)
    if "activity" in wanted:
        for at in varying:
            if piece := _run_together(fields[at], "subject" in wanted):
                pieces[at] = piece
                break
        assign("activity", is_activity)
    if "subject" in wanted:
        assign("subject", is_person)
        assign("subject", lambda name: not (is_occasion(name) or is_activity(name)))
    if "activity" in wanted:
        assign("activity", lambda name: not (is_occasion(name) or is_person(name)))
    return pieces


def _needs_a_star(name: str) -> bool:
    return bool(sensor_named(name.lower()) or re.search("[{}*']", name))


def _mostly(fits: Callable[[str], bool], field: list[str]) -> bool:
    names = set(field)
    return 2 * sum(map(fits, names)) >= len(names)


def _run_together(field: list[str], with_subject: bool) -> str | None:
    """Returns a piece for names like `annawalking2`."""
    found = [match for name in field if (match := re.search(_RUN_TOGETHER, name))]
    if len(found) < len(field) or not all(match.start() for match in found):
        return None
    choices = "|".join(sorted({match[0] for match in found}))
    return f"{'{subject}' if with_subject else '*'}{{activity:{choices}}}*"

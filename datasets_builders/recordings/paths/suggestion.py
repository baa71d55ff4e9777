"""A `--layout` that fits a study's paths, to offer where they do not speak for themselves."""

import collections
import dataclasses
import re
from collections.abc import Callable, Collection, Sequence

from datasets_builders.reading.names import listing
from datasets_builders.recordings import vocabulary
from datasets_builders.recordings.paths.layout import Layout, Match, Parts, shared_folders
from datasets_builders.recordings.vocabulary import is_activity, is_occasion, is_person, is_position, is_stamp

_SEPARATOR = r"([-_ .]+)"
_STARS = r"\*(?:[-_ .]+\*)+"
_GERUNDS = "(?i:walking|jogging|running|jumping|sitting|standing|lying|cycling|upstairs|downstairs)"
_RUN_TOGETHER = rf"{_GERUNDS}|(?<=[a-z\d])[A-Z][a-z]+(?=\d*$)"
_DAY = r"\d{4}([-_.])\d\d\1\d\d|\d\d([-_.])\d\d\2\d{4}"
_DATE = rf"(?<!\d)(?:{_DAY})" + r"(?:[-_ T.]\d\d(?:[-_.:]?\d\d){1,2}(?:[-_.]\d{3})?)?(?!\d)|(?<=ingestion-).*"
# Stands for a date, or for the server that took an upload to Edge Impulse, which name nothing.
_MASK = "\0"
_PLAIN_WORDS = {"subject": is_person, "activity": is_activity, "position": is_position}
# The share of a field's names that must come with several classes, for them to be people's.
_LEAST_WITH_SEVERAL = 0.6
_MOST_CHOICES = 40

_Field = list[str]


@dataclasses.dataclass(frozen=True)
class Proposal:
    """A layout, and what it finds in each path. It `is_sure` if every word that varies says what it is."""

    layout: Layout
    matches: dict[int, Match]
    is_sure: bool


def suggest(paths: Sequence[Parts], wanted: Collection[str]) -> str:
    """Returns a sentence that offers a pattern with the `wanted` placeholders, or asks for one."""
    if proposal := propose(paths, wanted):
        return offer(proposal, len(paths))
    return f"Say what paths such as {'/'.join(paths[0])} mean with --layout."


def offer(proposal: Proposal, paths: int) -> str:
    """Says what a proposal would find in so many paths."""
    found, layout = proposal.matches.values(), proposal.layout
    gives = "; ".join(f"{role} {listing((match.names[role] for match in found), 4)}" for role in layout.roles)
    some = f" in {len(found):,} of {paths:,} recordings" if len(found) < paths else ""
    return f"--layout='{layout.pattern}' gives{some}: {gives}. Pass it if that is right."


def propose(
    paths: Sequence[Parts], wanted: Collection[str], classes: Sequence[Collection[str]] | None = None
) -> Proposal | None:
    """Finds a layout with those of the `wanted` placeholders for which there is evidence.

    `paths` have no suffixes, and end at the folder of an app's export. `classes` has those of each, if known.
    """
    skip = shared_folders(paths)
    skip = next((at for at in range(skip) if is_person(paths[0][at])), skip)
    depth = collections.Counter(map(len, paths)).most_common(1)[0][0]
    usual = [at for at, parts in enumerate(paths) if len(parts) == depth]
    fields, separators = [], []
    for names in zip(*(paths[at][skip:] for at in usual), strict=True):
        own, between = _fields(names)
        fields += own
        separators += [*between, "/"]
    roles = _roles(fields, wanted, None if classes is None else [classes[at] for at in usual])
    # The simplest pattern that finds these very fields.
    patterns = [_pattern(fields, separators, roles, listed) for listed in ((), ("activity",), _PLAIN_WORDS)]
    for pattern in dict.fromkeys(own for each in patterns for own in (re.sub(_STARS, "*", each), each)):
        layout = Layout(pattern)
        matches = layout.match_all({at: (parts, False) for at, parts in enumerate(paths)})
        plain = {role: fields[place] for place, role in roles.items() if role in _PLAIN_WORDS}
        if layout.roles and all(
            at in matches and all(matches[at].names[role] == field[row] for role, field in plain.items())
            for row, at in enumerate(usual)
        ):
            return Proposal(layout, matches, len(matches) == len(paths) > 1 and _is_sure(fields, roles))
    return None


def _fields(names: Sequence[str]) -> tuple[list[_Field], list[str]]:
    """Splits one level's names into the fields that all of them have, and returns the separators between."""
    if all(map(is_person, names)):
        return [list(names)], []
    masked = (re.sub(_DATE, lambda date: re.sub(r"[^-_ .:T]", _MASK, date[0]), name) for name in names)
    rows = [re.split(_SEPARATOR, name) for name in masked]
    # Numbers at the end are counted from there, so that `star_jumps_1` lines up with `plank_1`.
    ends: list[list[str]] = []
    while all(len(row) > 2 and _says_nothing(row[-1]) and row[-2] == rows[0][-2] for row in rows):
        ends = [[row[-2] for row in rows], [row[-1] for row in rows], *ends]
        rows = [row[:-2] for row in rows]
    separators = []
    for column in list(zip(*rows, strict=False))[1::2]:
        if len(set(column)) > 1:
            break
        separators.append(column[0])
    last = 2 * len(separators)
    fields = [[row[at] for row in rows] for at in range(0, last, 2)]
    return [*fields, ["".join(row[last:]) for row in rows], *ends[1::2]], [
        *separators,
        *(own[0] for own in ends[::2]),
    ]


def _roles(
    fields: Sequence[_Field], wanted: Collection[str], classes: Sequence[Collection[str]] | None
) -> dict[int, str]:
    """Gives fields the roles that their words suggest, and then what is still wanted if there is evidence.

    A role is a placeholder's name, or a whole piece of a pattern.
    """
    roles: dict[int, str] = {}
    varying = [
        at
        for at, field in enumerate(fields)
        if len(set(field)) > 1 and not any(_MASK in name for name in field)
    ]

    def free(fits: Callable[[str], bool], among: Sequence[int] = varying) -> list[int]:
        return [at for at in among if at not in roles and mostly(fits, fields[at])]

    def assign(role: str, places: Sequence[int]) -> None:
        if places and role in (*wanted, "position") and not any(role in each for each in roles.values()):
            roles[places[0]] = role

    assign("position", free(vocabulary.is_numbered_position))
    for at in varying if "activity" in wanted else ():
        if piece := _run_together(fields[at], "subject" in wanted):
            roles[at] = piece
            break
    assign("subject", free(is_person) or free(is_person, range(len(fields))))
    # Numbered names that each come once are takes, whatever else they say.
    varying[:] = [
        at for at in varying if len(set(fields[at])) < len(fields[at]) or not mostly(_is_a_take, fields[at])
    ]
    assign("activity", free(is_activity))
    unknown = free(_may_be_a_name)
    needs_a_subject = "subject" in wanted and "subject" not in roles.values()
    assign("activity", unknown[needs_a_subject:] or unknown)
    if classes is None and "activity" in roles.values():
        classes = [[name] for name in fields[next(at for at, role in roles.items() if role == "activity")]]
    candidates = free(lambda name: _may_be_a_name(name) and not is_activity(name)) + free(str.isdecimal)
    assign("subject", [at for at in candidates if classes and _are_people(fields[at], classes)])
    return roles


def _says_nothing(name: str) -> bool:
    return name.isdecimal() or _MASK in name or is_stamp(name)


def _is_a_take(name: str) -> bool:
    return bool(re.search(r"[-_ .][a-z]?\d+$", name))


def _may_be_a_name(name: str) -> bool:
    is_something_else = is_occasion(name) or vocabulary.is_split(name) or is_person(name) or is_position(name)
    return bool(name) and not (_says_nothing(name) or is_something_else or vocabulary.sensor_in_name(name)[0])


def _are_people(field: _Field, classes: Sequence[Collection[str]]) -> bool:
    """People do several things. So do takes, which are numbered from 0 or 1, and words such as `fast`."""
    if any(map(is_stamp, field)) or all(name.lower() in vocabulary.MANNERS for name in field):
        return False
    if min((int(digits[0]) if (digits := re.search(r"\d{1,9}", name)) else 2) for name in field) < 2:
        return False
    done: dict[str, set[str]] = collections.defaultdict(set)
    for name, own in zip(field, classes, strict=True):
        done[name].update(own)
    return sum(len(own) > 1 for own in done.values()) >= _LEAST_WITH_SEVERAL * len(done)


def _is_sure(fields: Sequence[_Field], roles: dict[int, str]) -> bool:
    def is_explained(at: int, name: str) -> bool:
        if at in roles:
            return (
                roles[at] in _PLAIN_WORDS
                and _PLAIN_WORDS[roles[at]](name)
                and name.isalpha() == (roles[at] != "subject")
            )
        return _says_nothing(name) or is_occasion(name) or len(set(fields[at])) == 1

    return all(is_explained(at, name) for at, field in enumerate(fields) for name in set(field))


def _pattern(
    fields: Sequence[_Field], separators: Sequence[str], roles: dict[int, str], with_choices: Collection[str]
) -> str:
    pieces = []
    for at, field in enumerate(fields):
        names, role = sorted(set(field)), roles.get(at, "")
        if role in with_choices and len(names) <= _MOST_CHOICES and not re.search("[{}|'/]", "".join(names)):
            pieces.append(f"{{{role}:{'|'.join(names)}}}")
        elif role:
            pieces.append(f"{{{role}}}" if role in _PLAIN_WORDS else role)
        else:
            # Words that all files happen to share say nothing once the last name is found.
            is_shared = len(names) == 1 and at < max(roles, default=-1) and not _needs_a_star(names[0])
            pieces.append(names[0] if is_shared else "*")
    pattern = "".join(piece + separator for piece, separator in zip(pieces, separators, strict=True))
    return re.sub(f"{_STARS}(?=/)", "*", pattern).removesuffix("/")


def _needs_a_star(name: str) -> bool:
    return bool(vocabulary.sensor_named(name.lower()) or re.search(f"[{{}}*'{_MASK}]", name))


def mostly(fits: Callable[[str], bool], names: Collection[str]) -> bool:
    """Tells whether at least half of the distinct names fit."""
    return 0 < len(set(names)) <= 2 * sum(map(fits, set(names)))


def _run_together(field: _Field, with_subject: bool) -> str | None:
    """Returns a piece for names like `annawalking2` and `AnnaWalk`."""
    found = [re.search(_RUN_TOGETHER, name) for name in field]
    parted = [
        (each.string[: each.start()], each[0])
        for each in found
        if each and each.start() and is_activity(each[0])
    ]
    if len(parted) < len(field):
        return None
    names, activities = zip(*parted, strict=True)
    are_people = mostly(is_person, names) or _are_people(list(names), [[each] for each in activities])
    if not are_people and not all(re.match(_GERUNDS, each) for each in activities):
        return None
    return f"{'{subject}' if are_people and with_subject else '*'}{{activity:{'|'.join(sorted(set(activities)))}}}*"

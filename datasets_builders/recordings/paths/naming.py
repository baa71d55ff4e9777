"""Whose recording each file is, and of what, where no `--layout` says: only what the paths leave in no doubt."""

import collections
import re
from collections.abc import Callable, Collection, Iterator, Sequence

from datasets_builders.errors import InputError
from datasets_builders.reading.names import listing, squash
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.paths.layout import Layout, Parts, shared_folders
from datasets_builders.recordings.paths.suggestion import Proposal, mostly, offer, propose
from datasets_builders.recordings.vocabulary import (
    MANNERS,
    is_activity,
    is_numbered_position,
    is_occasion,
    is_person,
    is_position,
    is_split,
    words_in,
)

_WRAPPERS = ("data", "dataset", "study", "raw", "rawdata", "recordings", "csv", "export", "exports")


def names_in_paths(
    paths: Sequence[Parts], in_folder: Sequence[bool], wanted: Collection[str], zipped: bool, notes: Notes
) -> list[dict[str, str]]:
    """Returns the subject and the activity of each recording, as far as its path gives them.

    Args:
        paths: Without suffixes.
        in_folder: For each, whether it is a folder, as an app's export is.
        wanted: Which of `subject` and `activity` the files themselves leave open.
        zipped: Whether the source is an archive, which more often than not has one folder in it.
        notes: Receives what was decided.

    Raises:
        InputError: The paths could mean something else as well.
    """
    if not wanted or (len(set(paths)) == 1 and len(paths[0]) == 1 and not in_folder[0]):
        return [{} for _ in paths]
    # The folder of an export may be its activity's, or its subject's.
    with_files = [(*parts, "") if folder else parts for parts, folder in zip(paths, in_folder, strict=True)]
    skip = _wrapping_folders(with_files, wanted, zipped)
    below = [parts[skip:] for parts in with_files]
    order = _order(below, wanted)
    by_file_name = _file_names_count(below, order)
    names = [dict(zip(order, parts if by_file_name else parts[:-1], strict=False)) for parts in below]
    found = [{role: name for role, name in own.items() if name and role in wanted} for own in names]
    subjects = {own["subject"] for own in found if "subject" in own}
    if subjects and all(map(is_split, subjects)):
        notes.correct(
            "splits", f"The folders {listing(subjects)} name no people. harjax makes its own split."
        )
        found = [{role: name for role, name in own.items() if role != "subject"} for own in found]
    elif not subjects:
        found = _without_takes(found, notes)
    if any(found):
        notes.say(f"Names were taken from the paths, read as {'/'.join(f'<{role}>' for role in order)}.")
    levels = [f"{{{role}}}" if role in wanted else "*" for role in order] + ["**/*"] * (not by_file_name)
    if doubt := _doubt(found, "/".join(levels), paths, wanted):
        ways = " ".join(_offers(doubt[1:], with_files))
        raise InputError(f"{doubt[0]}\n{ways or 'Say what the paths mean with --layout.'}")
    return found


def _offers(patterns: Sequence[str], paths: Sequence[Parts]) -> Iterator[str]:
    """Says what each pattern would find, if it fits all paths."""
    for layout in map(Layout, dict.fromkeys(patterns)):
        if len(matches := layout.match_all({at: (parts, True) for at, parts in enumerate(paths)})) == len(
            paths
        ):
            yield offer(Proposal(layout, matches, is_sure=False), len(paths))


def _without_takes(found: list[dict[str, str]], notes: Notes) -> list[dict[str, str]]:
    """Makes one class of `squats_1` and `squats_2`, if each such name has only one recording."""
    names = [own.get("activity", "") for own in found]
    takes = [re.fullmatch(r"(.*[^\W\d_])[-_ ]*\(?\d+\)?", name) for name in names]
    stems = [take[1] for take in takes if take]
    if len(stems) < len(names) or not 1 < len(set(stems)) < len(set(names)) == len(names):
        return found
    notes.correct("takes", f"The numbers in names such as {names[0]} were taken to count recordings.")
    return [{"activity": stem} for stem in stems]


def _mostly(fits: Callable[[str], bool], paths: Sequence[Parts], level: int) -> bool:
    return mostly(fits, [parts[level] for parts in paths if len(parts) > level and parts[level]])


def _wrapping_folders(paths: Sequence[Parts], wanted: Collection[str], zipped: bool) -> int:
    """Counts the folders that hold everything and are not the folder of a study's only person."""
    skip = 0
    while skip < shared_folders(paths) and _is_wrapper(
        [parts[skip:] for parts in paths], wanted, zipped and not skip
    ):
        skip += 1
    return skip


def _is_wrapper(paths: Sequence[Parts], wanted: Collection[str], zipped: bool) -> bool:
    top = paths[0][0]
    if is_person(top) or (is_activity(top) and len(paths) == 1):
        return False
    if _mostly(is_person, paths, 1) or _mostly(is_person, paths, 2) or squash(top) in _WRAPPERS:
        return True
    if _mostly(is_activity, paths, 1) or _mostly(is_occasion, paths, 1):
        return False
    if _mostly(is_activity, paths, 2):
        return True
    # Below the wrapper there must still be a folder for each name that is wanted.
    # An export's own folder can be a subject's, but is hardly an activity's as well.
    folders = min(len(parts) - 1 - (parts[-1] == "" and len(wanted) > 1) for parts in paths)
    return zipped and folders > len(wanted)


def _order(paths: Sequence[Parts], wanted: Collection[str]) -> tuple[str, ...]:
    """Returns the roles of the levels. Two levels of folders are always a subject's and an activity's."""
    shallow = max(len(parts) - (parts[-1] == "") for parts in paths) <= 2
    if "activity" in wanted and shallow and _mostly(is_activity, paths, 0):
        return ("activity", "subject") if _mostly(is_person, paths, 1) else ("activity",)
    return ("subject", "activity") if "activity" in wanted else ("subject",)


def _file_names_count(paths: Sequence[Parts], order: Sequence[str]) -> bool:
    """Tells whether the files' own names are the last of `order`, and nothing more."""
    files = [parts for parts in paths if len(parts) == len(order) and parts[-1]]
    stems = collections.Counter(parts[-1] for parts in files)
    if not files or any(len(parts) < len(order) for parts in paths):
        return False
    if order[-1] == "subject":
        return all(map(is_person, stems))
    if not all(map(_is_one_name, stems)):
        return False
    # In another language, an activity shows by coming up for several people, and a person by coming up once.
    repeated = len(stems) > 1 and min(stems.values()) > 1 and _mostly(is_person, files, 0)
    return repeated or _mostly(is_activity, files, len(order) - 1)


def _is_one_name(stem: str) -> bool:
    """Tells `walking` and `stairs_up` from `walking_2`, `anna_walking` and `walking_acc`."""
    words = words_in(stem)
    if len(words) == 1:
        return stem.isalpha() and not (is_occasion(stem) or is_position(stem))
    return bool(words) and all(word.isalpha() and (is_activity(word) or word in MANNERS) for word in words)


def _doubt(
    found: Sequence[dict[str, str]], pattern: str, paths: Sequence[Parts], wanted: Collection[str]
) -> list[str]:
    """If the names that `pattern` found may be something else, returns why, another layout, and that pattern."""
    subjects, classes = (
        {names[role] for names in found if role in names} for role in ("subject", "activity")
    )
    if shared := _people_in_sessions(subjects):
        start = re.sub(r"[^-_ ]*$", "", re.split(r"\d", shared[0])[0]) * is_person(shared[1])
        by_person = pattern.replace("{subject}", f"{start}{{subject}}{shared[2]}*")
        return [f"Names such as {shared[0]} could be people, or one person's sessions.", by_person, pattern]
    if (
        classes
        and all(map(str.isdecimal, classes))
        and subjects
        and not any(re.search(r"\d", name) for name in subjects)
    ):
        return ["The numbered folders could be activities, or people in groups.", "*/{subject}/**/*", pattern]
    for names, plural, strangers in (
        (
            subjects,
            "subjects",
            {"activities": is_activity, "positions": is_numbered_position, "sessions": is_occasion},
        ),
        (
            classes,
            "classes",
            {"people": is_person, "positions": is_numbered_position, "sessions": is_occasion},
        ),
    ):
        for what, fits in strangers.items():
            is_excused = mostly(is_activity, classes) and (
                what == "activities" or (what, names) == ("sessions", classes)
            )
            if mostly(fits, names) and not is_excused:
                proposal = propose(paths, wanted)
                others = [proposal.layout.pattern] if proposal else []
                return [f"The {plural} would have the names of {what}.", *others, pattern]
    return []


def _people_in_sessions(subjects: Collection[str]) -> re.Match[str] | None:
    """Finds names such as `p1_pre` and `p1_post`, or `anna_1`, `anna_2` and `ben_1`. Returns one, parted."""
    parted = [found for name in sorted(subjects) if (found := re.fullmatch(r"(.+)([-_ ])([^-_ ]+)", name))]
    stems = collections.Counter(each[1] for each in parted)
    for each in parted:
        is_numbered = re.search(r"\d", each[0]) and len(stems) > 1
        if stems[each[1]] > 1 and (is_person(each[1]) or is_numbered or is_occasion(each[3])):
            return each
    return None

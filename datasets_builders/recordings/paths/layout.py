"""`--layout`: a pattern over the paths below a source, which says whose recording each is and of what."""

import collections
import dataclasses
import fnmatch
import glob
import itertools
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from datasets_builders.errors import InputError, unknown
from datasets_builders.reading.archives import without_archive_suffix
from datasets_builders.reading.names import clean_name
from datasets_builders.recordings.vocabulary import is_position

PLACEHOLDERS = ("subject", "activity", "position", "recording")
_TOKEN = r"\{[^{}]*\}|\*\*/|\*+|[{}]|[^{}*]+"
_SUFFIX = r"\.[A-Za-z][A-Za-z0-9]{0,6}$"

Key = TypeVar("Key", bound=Hashable)
Parts = tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class Match:
    """What a pattern found in one path.

    Attributes:
        names: By placeholder.
        session: The same for the positions of one recording, and different for any other.
        after_activity: The word after the activity, if a `*` took it.
        wildcards: What each `*` took.
    """

    names: dict[str, str]
    session: str
    after_activity: str = ""
    wildcards: tuple[str, ...] = ()


class Layout:
    """A pattern such as `{subject}/{activity}_*.csv`.

    No part crosses a `/`. Where a name can be read in several ways, its last `*` takes as much as it can, and
    every other part, from the left, as little.
    """

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        parts = [
            without_archive_suffix(part)
            for part in pattern.replace("\\", "/").split("/")
            if part not in ("", ".")
        ]
        self.roles: list[str] = []
        tokens = re.findall(_TOKEN, clean_name("/".join(parts)))
        pieces = [self._piece(tokens, at) for at in range(len(tokens))]
        if not tokens:
            raise InputError("--layout is empty. Pass a pattern such as '{subject}/{activity}/*'.")
        self._expression = re.compile("".join(pieces), re.IGNORECASE)
        # A wider pattern that never backtracks far, so that a name which does not fit is told quickly.
        self._glob = "".join("*" if token[0] in "{*" else glob.escape(token.lower()) for token in tokens)
        self._activity_is_open = bool(re.search(r"\{activity\}[-_ ]\*", pattern))
        suffix = re.search(_SUFFIX, parts[-1])
        self.suffix = suffix[0].lower() if suffix else None

    def _piece(self, tokens: Sequence[str], at: int) -> str:
        token, before = tokens[at], tokens[at - 1] if at else "/"
        if token in ("{", "}"):
            raise InputError(f"--layout={self.pattern} has a {token} without its partner.")
        if token.startswith("*"):
            is_last = "*" not in "".join(tokens[at + 1 :]).partition("/")[0]
            if token != "**/" and not is_last and tokens[at + 1][0] not in "{}" and tokens[at + 2][0] == "*":
                # Before another star, the first place of the text between them serves as well as any later one.
                return f"(?>([^/]*?)(?={re.escape(tokens[at + 1])}))"
            return "((?:[^/]+/)*?)" if token == "**/" else "([^/]*)" if is_last else "([^/]*?)"
        if not token.startswith("{"):
            return re.escape(token)
        role, _, choices = (part.strip() for part in token[1:-1].partition(":"))
        if role not in PLACEHOLDERS:
            raise unknown("placeholder in --layout", role, PLACEHOLDERS)
        if role in self.roles:
            return f"(?P={role})"
        self.roles.append(role)
        if names := sorted(filter(None, map(str.strip, choices.split("|"))), key=len, reverse=True):
            return f"(?P<{role}>{'|'.join(map(re.escape, names))})"
        if before.endswith("*") or (before.startswith("{") and ":" not in before):
            raise InputError(
                f"In --layout, nothing shows where {before} ends and {token} begins. Put the character between "
                "them, or list the names, as in {activity:walking|jumping}."
            )
        return f"(?P<{role}>[^/]+?)"

    def match(self, parts: Parts, *, as_folder: bool = False) -> Match | None:
        """Matches a file's path, or if it stands for its folder, `as_folder`, any of the folders above it too."""
        for depth in range(len(parts), 0 if as_folder else len(parts) - 1, -1):
            path = "/".join(parts[:depth])
            # A suffix that the pattern leaves out is no part of a name.
            for text in (re.sub(_SUFFIX, "", path), path):
                if fnmatch.fnmatchcase(text.lower(), self._glob) and (
                    found := self._expression.fullmatch(text)
                ):
                    return self._described(found)
        return None

    def match_end(self, parts: Parts, *, as_folder: bool = False) -> Match | None:
        """Matches the shortest end of a path that fits, for a source that is only a part of its study."""
        ends = (parts[-depth:] for depth in range(1, len(parts) + 1))
        return next(filter(None, (self.match(end, as_folder=as_folder) for end in ends)), None)

    def of_a_name(self) -> "Layout":
        """Returns the pattern of a file's name, without its folders."""
        return Layout(re.split(r"[/\\]", self.pattern.rstrip("/\\"))[-1])

    def _described(self, found: re.Match[str]) -> Match:
        names = {role: clean_name(name) for role, name in found.groupdict().items()}
        session = found.string
        if "recording" in names:
            session = "/".join(name for role, name in names.items() if role != "position")
        elif "position" in names:
            session = session[: found.start("position")] + session[found.end("position") :]
        rest = found.string[found.end("activity") :] if self._activity_is_open else ""
        following = re.match(r"[-_ ]([^\W\d_]+)(?![^\W_])", rest)
        named = set(found.re.groupindex.values())
        wildcards = tuple(text for number, text in enumerate(found.groups(), 1) if number not in named)
        return Match(names, session, following[1] if following else "", wildcards)

    def match_all(self, paths: Mapping[Key, tuple[Parts, bool]]) -> dict[Key, Match]:
        """Matches a study's paths, each with its `as_folder`, below any folders that wrap them all.

        Of the ways to do so, the one that fits the most files and tells the most of them apart is taken.
        """
        attempts = [
            {
                key: found
                for key, (parts, folder) in paths.items()
                if (found := self.match(parts[skip:], as_folder=folder))
            }
            for skip in range(shared_folders(parts for parts, _ in paths.values()) + 1)
        ]
        return max(
            attempts, key=lambda found: (len(found), len({tuple(m.names.values()) for m in found.values()}))
        )


def shared_folders(paths: Iterable[Parts]) -> int:
    """Counts the folders at the top that all paths lie in."""
    levels = zip(*(parts[:-1] for parts in paths), strict=False)
    return sum(1 for _ in itertools.takewhile(lambda names: len(set(names)) == 1, levels))


def cut_short(matches: Sequence[Match]) -> dict[str, list[str]]:
    """Finds activities such as `stairs` that a `*` has cut from `stairs_up` and `stairs_down`."""
    followers: dict[str, set[str]] = collections.defaultdict(set)
    for match in matches:
        followers[match.names.get("activity", "")].add(match.after_activity)
    # Words that follow other activities too are something else, such as a device.
    uses = collections.Counter(word for words in followers.values() for word in words)
    others = {word for word, count in uses.items() if count > 1 or not word}
    if any(map(is_position, others)):
        others |= set(filter(is_position, uses))
    own = {activity: sorted(words - others) for activity, words in followers.items()}
    return {activity: words for activity, words in own.items() if words and len(followers[activity]) > 1}

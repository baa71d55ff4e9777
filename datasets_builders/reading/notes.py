"""The record of what a reader decided, dropped or repaired."""

import collections
from typing import NamedTuple, SupportsInt

from datasets_builders.reading.names import printable


class Choice(NamedTuple):
    """The value that a reader took for a setting that nobody gave, and why that might be wrong."""

    value: str | float
    doubt: str = ""


class Notes:
    """Collects sentences for the user. A decision made for a thousand files is told once.

    Attributes:
        choices: For each file, by setting. A study's description is drafted from them.
        corrections: The decisions by which an earlier release would have named or split the windows otherwise.
    """

    def __init__(self) -> None:
        self._decisions: dict[str, None] = {}
        self._warnings: dict[str, None] = {}
        self._counts: collections.Counter[str] = collections.Counter()
        self.choices: dict[str, dict[str, Choice]] = {}
        self.corrections: set[str] = set()

    def choose(self, file: object, setting: str, value: str | float, doubt: str = "") -> None:
        """Records the value that was taken for a file's setting."""
        self.choices.setdefault(str(file), {})[setting] = Choice(value, doubt)

    def correct(self, name: str, sentence: str) -> None:
        """As `say`. The name joins the data's fingerprint, so that no older run resumes on another split."""
        self.corrections.add(name)
        self.say(sentence)

    def say(self, sentence: str) -> None:
        """Records a decision."""
        self._decisions[printable(sentence)] = None

    def warn(self, sentences: str) -> None:
        """Records a sign that the result is not what the user meant, with its remedy."""
        self._warnings[printable(sentences)] = None

    def warnings(self) -> tuple[str, ...]:
        """Returns what `warn` recorded."""
        return tuple(self._warnings)

    def count(self, what: str, number: SupportsInt) -> None:
        """Adds to a tally such as "Rows dropped for an empty time"."""
        self._counts[printable(what)] += int(number)

    def sentences(self) -> tuple[str, ...]:
        """Returns the decisions, then the tallies that are not zero."""
        return (
            *self._decisions,
            *(f"{what}: {number:,}." for what, number in self._counts.items() if number),
        )

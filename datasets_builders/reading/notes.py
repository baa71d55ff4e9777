"""The record of what a reader decided, dropped or repaired."""

import collections


class Notes:
    """Collects sentences for the user. A decision made for a thousand files is told once."""

    def __init__(self) -> None:
        self._decisions: dict[str, None] = {}
        self._counts: collections.Counter[str] = collections.Counter()

    def say(self, sentence: str) -> None:
        """Records a decision."""
        self._decisions[sentence] = None

    def count(self, what: str, number: int) -> None:
        """Adds to a tally such as "Rows dropped for an empty time"."""
        self._counts[what] += int(number)

    def sentences(self) -> tuple[str, ...]:
        """Returns the decisions, then the tallies that are not zero."""
        return (
            *self._decisions,
            *(f"{what}: {number:,}." for what, number in self._counts.items() if number),
        )

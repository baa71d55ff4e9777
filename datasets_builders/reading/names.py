"""Names of people, activities and recordings, as people type them."""

import re
import unicodedata
from collections.abc import Iterable

# Not every word for a missing number: NA may be someone's initials, and none an activity.
NO_NAME = ("nan", "null", "n/a", "#n/a", "<na>")


def clean_name(name: str) -> str:
    """Returns a name as written, but for spacing and for accents, which macOS stores apart from letters."""
    # A folder's name that the locale cannot decode arrives with its bytes escaped.
    name = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return " ".join(unicodedata.normalize("NFC", name).split())


def name_key(name: str) -> str:
    """Returns what `Walking`, `walking` and `walking.` have in common, so that they make one class."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".") or name


def squash(name: str) -> str:
    """Reduces a name to its letters and digits."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name.replace("°", "deg")).casefold())


def natural_order(name: str) -> list[str]:
    """A sort key that puts 2 before 10."""
    parts = re.split(r"(\d+)", name)
    return [*(part.zfill(20) if part.isdigit() else part.casefold() for part in parts), "", name]


def listing(names: Iterable[str], most: int = 8) -> str:
    """Writes out the distinct names in natural order, or the first few and how many follow."""
    ordered = sorted(set(names), key=natural_order)
    return ", ".join(ordered[:most]) + (f" and {len(ordered) - most:,} more" if len(ordered) > most else "")


def counted(count: int, noun: str) -> str:
    """Returns `1 trial` or `2 trials`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """Spells out the control characters with which a name from a file could steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], text)

"""Names of people, activities and recordings, as people type them."""

import re
import unicodedata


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

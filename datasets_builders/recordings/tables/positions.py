"""Headers that have the sensors of several positions side by side."""

import itertools
import re
from collections.abc import Mapping, Sequence

from datasets_builders.reading.names import clean_name, squash
from datasets_builders.recordings.devices.base import Device
from datasets_builders.recordings.tables.headers import Header, read_header, spelt
from datasets_builders.recordings.vocabulary import is_position, sensor_named

# Between a sensor and its axis, these say what was done to the values and not where they are from.
_TREATMENTS = (
    "raw|filt.*|smooth.*|cal.*|uncal.*|mean|avg|std|var|min|max|norm.*|scaled|bias|low.*|high.*|world|local"
)


def headers_by_position(
    written: Sequence[str],
    plain: Sequence[str],
    above: Sequence[str],
    device: Device,
    sensor: str | None,
    overrides: Mapping[str, str],
) -> dict[str | None, Header]:
    """Returns the headers that have a sensor. `above` is the row over the names. See `read_header` for the rest."""
    header = read_header(written, plain, device, sensor, dict(overrides))
    if header.sensors and not header.doubts:
        return {None: header}
    found: dict[str | None, Header] = {}
    for position, names in _names_by_position(plain, above, repeated=bool(header.sensors)).items():
        if (own := read_header(written, names, device, sensor, dict(overrides))).sensors:
            found[position] = own
    if len(found) == 1 and not header.sensors and not is_position(str(*found)):
        return {}  # One unknown word is no evidence of a position.
    return found or ({None: header} if header.sensors else {})


def _names_by_position(names: Sequence[str], above: Sequence[str], *, repeated: bool) -> dict[str, list[str]]:
    """Returns the header as each position sees it, with the columns of the others blank.

    Where names are `repeated`, the row above tells them apart. Otherwise they may be like `thigh_x`.
    """
    if not repeated:
        owners, names = zip(*map(_without_position, names), strict=True)
    elif 1 < len(above) <= len(names):
        # A merged cell is saved as its text and then empty cells.
        padded = [*above, *[""] * (len(names) - len(above))]
        owners = tuple(itertools.accumulate(map(clean_name, padded), lambda last, cell: cell or last))
    else:
        return {}
    shared = [
        any(spelt(role, name) for role in ("time", "subject", "activity", "recording")) for name in names
    ]
    return {
        position: [
            name if owner == position or (is_shared and (names.count(name) == 1 or not owner)) else ""
            for name, owner, is_shared in zip(names, owners, shared, strict=True)
        ]
        for position in dict.fromkeys(filter(None, owners))
    }


def _without_position(name: str) -> tuple[str, str]:
    """Splits `left_wrist_acc_x`, `acc_x_left_wrist` or `acc_rf_x` into the position and the rest."""
    words = re.split(r"[\s_./]+", name)
    for count in (2, 1):
        for position, rest in ((words[:count], words[count:]), (words[-count:], words[:-count])):
            if rest and is_position("".join(position)):
                return "_".join(position), " ".join(rest)
    # Beside a sensor and before its axis, any word will do.
    axis = next((at for at, word in enumerate(words) if word.lower() in ("x", "y", "z")), 0)
    for sensor, position in ((0, words[1:axis]), (axis - 1, words[: axis - 1])) if axis > 1 else ():
        if sensor_named(squash(words[sensor])) and not re.fullmatch(_TREATMENTS, squash("".join(position))):
            return "_".join(position), " ".join([words[sensor], *words[axis:]])
    return "", name

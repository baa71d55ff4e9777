"""The checkpoints that ship inside the package, by name. docs/pretrained.md is their model card."""

import logging
from collections.abc import Sequence
from pathlib import Path

from harjax.errors import InputError

log = logging.getLogger(__name__)

# What a released version gives never changes. A better model is added at the end, under a new name.
VERSIONS = ("pretrained-v2",)
NEWEST = "pretrained"

_FOLDER = Path(__file__).parents[1] / "weights"
# Its training data forbids commercial use. Workdirs know it by the start of its checksum.
_WITHDRAWN, _WITHDRAWN_CHECKSUM = "pretrained-v1", "b83377b30a82"
# Each class, and what public datasets call it.
_CLASSES = {
    "still": (
        *("sitting", "standing", "lying", "laying"),
        *("laying_on_back", "laying_on_right_side", "standing_in_lift"),
    ),
    "walking": ("walk", "walking_on_treadmill", "walk_slow", "walk_mod", "walk_fast"),
    "running": ("run", "jogging"),
    "upstairs": ("walking_upstairs",),
    "downstairs": ("walking_downstairs",),
    "jumping": (),
}


def is_name(path: Path) -> bool:
    """Whether a path is no more than the name of a pretrained model, be that one of a later release."""
    stem, dash, version = str(path).partition("-v")
    return stem == NEWEST and (not dash or version.isdecimal())


def synonyms(classes: Sequence[str]) -> dict[str, str]:
    """Returns the other names of a model's classes, if they are those of the pretrained ones."""
    return (
        {other: name for name, others in _CLASSES.items() for other in others}
        if tuple(classes) == tuple(_CLASSES)
        else {}
    )


def folder(name: str = NEWEST, began_with: Sequence[str] = ()) -> Path:
    """Returns where a pretrained checkpoint lies, and says which version it is.

    `pretrained` is the newest. `began_with` has the checksums of what the workdir at hand has started from.
    """
    if name == _WITHDRAWN or any(checksum.startswith(_WITHDRAWN_CHECKSUM) for checksum in began_with):
        raise InputError(
            f"This work needs {_WITHDRAWN}, which harjax no longer ships, as it is not for commercial use.\n"
            f"Models that were trained from it still open. For new work, use {NEWEST} and a new --workdir. "
            f"To go on with the old model, pass the path of its folder harjax/weights/{_WITHDRAWN} in harjax 0.2.0."
        )
    version = VERSIONS[-1] if name == NEWEST else name
    if version not in VERSIONS:
        raise InputError(
            f"This harjax has {', '.join(VERSIONS)}, and no {name}. Choose one, or upgrade harjax."
        )
    log.info("Using the built-in model %s.", version)
    return _FOLDER / version

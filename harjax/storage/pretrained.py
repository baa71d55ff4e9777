"""The checkpoints that ship inside the package, by name. docs/pretrained.md is their model card."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from harjax.errors import InputError
from harjax.storage import series
from harjax.storage.checkpoints import FOLDER

log = logging.getLogger(__name__)

# A released version never changes. A better model is added at the end, under a new name.
VERSIONS = ("pretrained-v2",)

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


def synonyms(classes: Sequence[str]) -> dict[str, str]:
    """Maps other names to a model's classes, if those are the classes of the pretrained model."""
    if tuple(classes) != tuple(_CLASSES):
        return {}
    return {synonym: name for name in classes for synonym in _CLASSES[name]}


def locate(path: Path) -> Path:
    """Returns the folder of the pretrained model that `path` names. Any other path is returned as it is."""
    if not re.fullmatch(r"pretrained(-v\d+)?", str(path)):
        return path
    if not any((path / part).exists() for part in (series.HEAD, FOLDER, "config.json")):
        return folder(path.name)
    log.warning(
        f"Using your folder {path.resolve()}, and not the built-in model of that name. "
        "Rename the folder to get the built-in model, or pass its full path to silence this warning."
    )
    return path


def folder(name: str = "pretrained") -> Path:
    """Returns the folder of a pretrained model, and logs its version. `pretrained` is the newest."""
    version = VERSIONS[-1] if name == "pretrained" else name
    if version not in VERSIONS:
        raise InputError(
            f"This harjax has {', '.join(VERSIONS)}, and no {name}. Choose one of those, or pass the path of "
            f"harjax/weights/{name} from a release that has it."
        )
    log.info("Using the built-in model %s.", version)
    return Path(__file__).parents[1] / "weights" / version

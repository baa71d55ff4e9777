"""Finds a public dataset's archive in a folder, by the names under which it is published or usually kept."""

from pathlib import Path

_WISDM_2019 = ("wisdm+smartphone*", "wisdm-dataset*")
# Patterns for a name in lower case, the best first.
PATTERNS = {
    "uci_har": ("uci?har*", "human+activity*"),
    "hapt": ("hapt*", "smartphone+based*"),
    "wisdm/v1.1": ("wisdm_ar*",),
    "wisdm/2019": (*_WISDM_2019, "wisdm*2019*phone*"),
    "wisdm/2019_watch": (*_WISDM_2019, "wisdm*2019*watch*"),
    "dsads": ("daily+and*", "dsads*"),
    "umafall": ("umafall*",),
    "unimib": ("unimib-shar*", "unimib*subjects*"),
    "selfback": ("selfback*",),
    "oxford_steps": ("oxford*step*",),
    "pocket": ("pocket*",),
    "sp_sw_har": ("sp?sw?har*",),
}


def find(folder: Path, dataset: str) -> Path | None:
    """Returns the file or folder in `folder` whose name fits a dataset best."""
    beside = sorted(folder.iterdir()) if folder.is_dir() else []
    matches = (
        path for pattern in PATTERNS[dataset] for path in beside if Path(path.name.lower()).match(pattern)
    )
    return next(matches, None)

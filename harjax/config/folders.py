"""Where harjax keeps what it can make again."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """Returns harjax's part of the user's cache."""
    return Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache") / "harjax"

"""Names a trial by its settings."""

from typing import Any

from harjax.config import settings


def as_flags(point: dict[str, Any]) -> str:
    """Writes settings as flags. Those without a value are left out, except `--init=none`, which is a choice."""
    return " ".join(
        f"--{name}={settings.as_text('none' if value is None else value)}"
        for name, value in point.items()
        if value is not None or name == "init"
    )

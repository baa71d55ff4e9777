"""Leaves out an augmentation that nobody asked for, if it would teach a network that two classes are one."""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.data.splits import labelled
from harjax.storage import migrate

CHECKED = ("mirroring", "rotation")
# The key of config.json that has each augmentation that was left out, with the note that says why.
LEFT_OUT = "left_out_augmentations"
LeftOut = dict[str, str]


def unchosen(flags: Any) -> list[str]:
    """Names the augmentations that flags leave to a default."""
    return [name for name in CHECKED if getattr(flags, name) is None]


def decided(workdir: Path) -> LeftOut | None:
    """Returns what a workdir's work has left out, or None if it has not begun."""
    stored = migrate.read_config(workdir)
    return stored.get(LEFT_OUT, {}) if stored else None


def harmful(config: Config, names: Iterable[str], windows: Windows, rows: np.ndarray) -> LeftOut:
    """Tries the named augmentations of a resolved config on the training rows that have labels."""
    names, rows = [name for name in names if getattr(config, name)], labelled(windows, rows)
    if not names or config.objective or len(np.unique(windows.label[rows])) < 2:
        return {}
    from harjax.training.lookalikes import Probe  # SciPy's rotations are slow to import.

    probe = Probe(windows, rows)
    pairs = {
        name: probe.under_mirroring() if name == "mirroring" else probe.under_rotation(config.rotation)
        for name in names
    }
    return {
        name: f"Left out {name}, which makes {pair.first} and {pair.second} alike: on training people, a small forest "
        f"mistakes {pair.before:.0%} of them without it and {pair.after:.0%} with it. "
        f"--{name}={getattr(config, name):g} keeps it."
        for name, pair in pairs.items()
        if pair
    }


def without(config: Config, left_out: Mapping[str, str], names: Iterable[str]) -> Config:
    """Switches off those of the named augmentations that were left out."""
    off: dict[str, Any] = {name: 0.0 for name in names if name in left_out}
    return dataclasses.replace(config, **off)


def to_record(left_out: LeftOut) -> dict[str, Any]:
    """Returns what config.json gains."""
    return {LEFT_OUT: left_out} if left_out else {}

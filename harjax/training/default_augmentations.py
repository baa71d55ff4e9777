"""Leaves out a default augmentation if it would teach a network that two classes are one."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.data.splits import labelled

log = logging.getLogger(__name__)

# The key of config.json for the augmentations that were left out.
LEFT_OUT = "left_out_augmentations"
# Each augmentation that was left out, with the note that says why.
LeftOut = Mapping[str, str]


def left_to_default(flags: Mapping[str, Any]) -> list[str]:
    """Names the augmentations to check, given the settings that the user gave."""
    return [name for name in ("mirroring", "rotation") if name not in flags]


def find_harmful(config: Config, names: Sequence[str], windows: Windows, rows: np.ndarray) -> LeftOut:
    """Tries the named augmentations of a resolved config on those training rows that have labels."""
    names, rows = [name for name in names if getattr(config, name)], labelled(windows, rows)
    if not names or config.objective or len(np.unique(windows.label[rows])) < 2:
        return {}
    from harjax.training.lookalikes import Probe  # SciPy's rotations are slow to import.

    probe, left_out = Probe(windows, rows), {}
    for name in names:
        if pair := probe.under_mirroring() if name == "mirroring" else probe.under_rotation(config.rotation):
            left_out[name] = (
                f"Left out {name}, which makes {pair.first} and {pair.second} alike: on training people, a small "
                f"forest mistakes {pair.before:.0%} of them without it and {pair.after:.0%} with it. "
                f"--{name}={getattr(config, name):g} keeps it."
            )
            log.info("  %s", left_out[name])
    return left_out


def without(config: Config, left_out: LeftOut, names: Sequence[str]) -> Config:
    """Switches off those of the named augmentations that were left out."""
    off: dict[str, Any] = {name: 0.0 for name in names if name in left_out}
    return dataclasses.replace(config, **off)

"""Turns a run's checkpoint into one to hand to others."""

import dataclasses
import math

import numpy as np

from harjax.errors import InputError
from harjax.models.estimators import is_estimator
from harjax.storage.checkpoints import Checkpoint

_HEAD = ("head.kernel", "head.bias")


def released(checkpoint: Checkpoint, temperature: float) -> Checkpoint:
    """Keeps a network's chosen weights and its record alone, and divides its logits by `temperature`.

    The head is linear, so its weights take the division, and whatever predicts with them is calibrated alike.
    """
    if is_estimator(checkpoint.config.model):
        raise InputError(f"Only networks can be released, not {checkpoint.config.model}.")
    if not 0 < temperature < math.inf:
        raise InputError(f"temperature must be above 0, not {temperature}.")
    arrays = {
        name: array / np.float32(temperature) if name.partition(".parameters.")[2] in _HEAD else array
        for name, array in checkpoint.arrays.items()
        if name.startswith(("best.", "record"))
    }
    return dataclasses.replace(checkpoint, arrays=arrays)

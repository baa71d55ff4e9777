"""Turns a run's checkpoint into one to hand to others."""

import dataclasses
import math

import numpy as np

from harjax.errors import InputError
from harjax.models.decoder import Decoder
from harjax.models.estimators import is_estimator
from harjax.storage.checkpoints import Checkpoint, flatten

_HEAD = ("head.kernel", "head.bias")


def released(checkpoint: Checkpoint, temperature: float, bout_s: float | None = None) -> Checkpoint:
    """Keeps a network's chosen weights, record and decoder alone, and divides its logits by `temperature`.

    The head is linear, so its weights take the division, and whatever predicts with them is calibrated alike.
    Any other `temperature` than 1 replaces the decoder's, and `bout_s` the length of every class's bouts.
    """
    if is_estimator(checkpoint.config.model):
        raise InputError(f"Only networks can be released, not {checkpoint.config.model}.")
    if not 0 < temperature < math.inf:
        raise InputError(f"temperature must be above 0, not {temperature}.")
    if bout_s is not None and not 0 <= bout_s < math.inf:
        raise InputError(f"bout_s must be at least 0, not {bout_s}.")
    decoder = checkpoint.decoder
    if bout_s is not None:
        lengths_s = np.full(len(checkpoint.schema.classes), bout_s, np.float32)
        decoder = decoder._replace(bout_s=lengths_s) if decoder else Decoder(lengths_s)
    if decoder and temperature != 1:
        decoder = Decoder(decoder.bout_s)
    arrays = {
        name: array / np.float32(temperature) if name.partition(".parameters.")[2] in _HEAD else array
        for name, array in checkpoint.arrays.items()
        if name.startswith(("best.", "record"))
    }
    return dataclasses.replace(checkpoint, arrays=arrays | flatten("decoder", decoder))

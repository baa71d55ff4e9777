"""Strips a run's checkpoint down to a model that can be shared."""

import dataclasses
import math

import numpy as np

from harjax.config.recipes import is_network
from harjax.errors import InputError
from harjax.models.decoder import Decoder
from harjax.storage.checkpoints import Checkpoint, flatten
from harjax.storage.kept_windows import KeptWindows


def released(checkpoint: Checkpoint, temperature: float, bout_s: float | None = None) -> Checkpoint:
    """Drops a network's training state and its windows, and divides its logits by `temperature`.

    The division is folded into the linear head, so exports are calibrated too. A `temperature` other than 1 replaces
    the decoder's own. `bout_s` replaces the expected duration of every class.
    """
    if not is_network(checkpoint.config.model):
        raise InputError(f"Only networks can be released, not {checkpoint.config.model}.")
    if not (0 < temperature < math.inf and 0 <= (bout_s or 0) < math.inf):
        raise InputError(
            f"temperature must be above 0, and bout_s at least 0. They are {temperature} and {bout_s}."
        )
    decoder = checkpoint.decoder or Decoder(np.zeros(len(checkpoint.schema.classes), np.float32))
    if bout_s is not None:
        decoder = decoder._replace(bout_s=np.full_like(decoder.bout_s, bout_s))
    if temperature != 1:
        decoder = Decoder(decoder.bout_s)
    model = checkpoint.without("latest", "recent", "guessed")
    # Keys stay as they were, so the shots and the class statistics still hold.
    factors = {
        ".parameters.head.": 1 / temperature,
        ".coefficients": 1 / temperature,
        "logit_scale": temperature,
    }
    scaled = {
        name: np.asarray(array * np.float32(factor))
        for name, array in model.arrays.items()
        for part, factor in factors.items()
        if part in name
    }
    return dataclasses.replace(model, kept_windows=KeptWindows()).with_arrays(
        scaled | flatten("decoder", decoder)
    )

"""Says when windows lack one of the positions that a model takes at once."""

import numpy as np

from datasets_builders.schema import Schema
from datasets_builders.signals.channels import by_position
from harjax.config import Config


def missing_position_warnings(signal: np.ndarray, schema: Schema, config: Config) -> list[str]:
    """Names each position that is blank in some of the windows, and says whether the model was trained for that."""
    remedy = (
        "The model was trained for that, with --position_dropout."
        if config.position_dropout
        else "Expect many more errors there. Training with --position_dropout=0.2 makes a network robust to it."
    )
    shares = {
        position: np.mean(~signal[..., list(channels.values())].any(axis=(1, 2)))
        for position, channels in by_position(schema.channels).items()
        if position and len(signal)
    }
    return [
        f"The position {position} is missing from {100 * share:.3g}% of the windows. {remedy}"
        for position, share in shares.items()
        if share
    ]

"""The part of `harjax doctor` that trains, so that it fails wherever `harjax train` would."""

import tempfile

import numpy as np

import harjax
from datasets_builders.signals.channels import STANDARD_GRAVITY


def train_and_restore() -> None:
    """Trains a tiny form of the default network on noise, resumes it from its checkpoint, and predicts with it."""
    signal = np.random.default_rng(0).normal([0, 0, STANDARD_GRAVITY], 1, (48, 16, 3))
    windows = harjax.from_arrays(signal, np.arange(48) % 2, np.arange(48) // 8, rate_hz=20)
    with tempfile.TemporaryDirectory(prefix="harjax-") as workdir:
        for epochs in (1, 2):
            config = harjax.Config(
                stem=(4,), units=4, hidden_units=4, batch_size=16, rotation=10, mirroring=0.1, epochs=epochs
            )
            harjax.train(config, workdir, data=windows)
        if not np.allclose(harjax.load(workdir).probabilities(signal).sum(axis=1), 1, atol=1e-3):
            raise ArithmeticError("The restored network does not give probabilities.")

"""The work that is timed."""

import dataclasses

import numpy as np

CLASSES = 6
# UCI-HAR's, which the convolutional networks' features and rotations go by.
CHANNELS = [f"{sensor}_{axis}" for sensor in ("acc", "body_acc", "gyro") for axis in "xyz"]


@dataclasses.dataclass(frozen=True)
class Shape:
    """A network, its batch, and how many steps make one timing: at most as many as a run takes in one call."""

    batch: int
    steps: int
    inputs: int
    layers: int
    units: int
    repeats: int
    model: str = "blstm"
    trials: int = 1

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns noise for one timing: windows and labels."""
        random, count = np.random.default_rng(0), self.batch * self.repeats
        return random.standard_normal((count, self.steps, self.inputs), np.float32), np.arange(
            count
        ) % CLASSES

    def flops(self) -> int | None:
        """Counts a BLSTM step's matrix products: forward, weight gradients, and gradients of all but the data."""
        if self.model != "blstm":
            return None
        rows = [self.inputs + self.units] + [3 * self.units] * (self.layers - 1)
        return 2 * 2 * self.batch * self.steps * 4 * self.units * (3 * sum(rows) - self.inputs)


SHAPES = {
    "spectral_blstm": Shape(64, 128, 9, 1, 40, repeats=90, model="spectral_blstm"),
    "conv_blstm": Shape(64, 128, 9, 1, 48, repeats=90, model="conv_blstm"),
    "wisdm": Shape(64, 60, 3, 1, 200, repeats=20),
    "uci_large": Shape(128, 128, 9, 3, 175, repeats=6),
    "uci_small": Shape(64, 128, 9, 1, 32, repeats=90),
    "tiny": Shape(64, 83, 9, 1, 10, repeats=200),
    "mblstm": Shape(64, 250, 3, 0, 10, repeats=50, model="mblstm"),
    "dense_indrnn": Shape(128, 21, 480, 0, 0, repeats=16, model="dense_indrnn"),
}
# Only harjax runs these.
STACKS = {"two_trials": dataclasses.replace(SHAPES["uci_small"], trials=2)}

"""Settings for how a network is computed. They change speed and memory, and results only by rounding."""

import dataclasses
from typing import Literal

from datasets_builders.options import setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class ComputationSettings:
    """How the step is compiled."""

    kernel: Literal["scan", "cpp", "triton", "cudnn", "pallas"] | None = setting(
        None, "What runs the recurrence; else the fastest that is right."
    )
    precision: Literal["highest", "high"] | None = setting(
        None, "Of float32 products on an accelerator: float32's own, unless `high` allows TF32 or its like."
    )
    rematerialize: bool = setting(False, "Compute an LSTM's gates twice, to fit long windows in less memory.")
    deterministic: bool = setting(
        False, "On a GPU, have XLA give the same bytes on every run, at some cost in speed."
    )

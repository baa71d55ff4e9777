"""Settings for how a network is computed. They change speed and memory, and results only by rounding."""

import dataclasses

from datasets_builders.options import setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class ComputationSettings:
    """How the step is compiled."""

    rematerialize: bool = setting(False, "Compute an LSTM's gates twice, to fit long windows in less memory.")

"""Asynchronous successive halving, with the verdicts of Optuna's `SuccessiveHalvingPruner`.

A setting is judged at each *rung*: after a ninth of its epochs, and whenever it has trained three times as long.
"""

import dataclasses
from collections.abc import Iterable, Sequence

from harjax.sweeps.ranking import Setting

_REDUCTION = 3


@dataclasses.dataclass
class Candidate(Setting):
    """A setting of a search or a pruned grid. `curve` is its first repeat's best validation score up to each epoch."""

    curve: Sequence[float] = ()

    def rungs(self) -> list[int]:
        """Returns the epochs of the rungs that it has reached."""
        epoch, rungs = max(1, round((self.rows[0].trial.config.epochs or 0) / _REDUCTION**2)), []
        while epoch <= len(self.curve):
            rungs.append(epoch)
            epoch *= _REDUCTION
        return rungs

    def is_behind(self, candidates: Iterable["Candidate"]) -> bool:
        """Whether it is outside the top third of the candidates that have reached its last rung, itself included."""
        rung = len(self.rungs()) - 1
        scores = sorted(
            rival.curve[epoch - 1] for rival in candidates for epoch in rival.rungs()[rung : rung + 1]
        )
        return self.curve[-1] < scores[-max(1, len(scores) // _REDUCTION)]

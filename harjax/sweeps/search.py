"""What steers a sweep: which trials it runs, and which it gives up. A plain grid needs no steering."""

from collections.abc import Callable, Sequence
from pathlib import Path

from harjax.buckets.paths import BucketPath
from harjax.sweeps.grid import Trial, has_several_folds
from harjax.sweeps.request import Request

# Where a search or a pruned grid keeps its state.
JOURNAL = "optuna.log"


class Search:
    """Runs every trial of a list to its end. `OptunaSearch` draws and prunes through the same methods.

    Attributes:
        trials: Every trial known so far.
        measure: What it judges them by.
    """

    steers = pruning = False

    def __init__(self, trials: Sequence[Trial], measure: str) -> None:
        self.trials, self.measure = list(trials), measure

    @property
    def drew_by_scores(self) -> bool:
        """Whether earlier trials' scores have had a say in which settings were drawn."""
        return False

    @property
    def undrawn(self) -> int:
        """How many more trials there are to be."""
        return 0

    def catch_up(self) -> list[Trial]:
        """Returns the trials that other shards have drawn since the last call."""
        return []

    def more_trials(self) -> list[Trial]:
        """As `catch_up`, but draws a setting if there are none. Empty once the budget is spent."""
        return []

    def foreseeable_trials(self) -> list[Trial]:
        """Draws the trials that depend on no score, for a dry run."""
        return []

    def begin(self, trial: Trial) -> None:
        """Is told that a trial starts or resumes."""

    def is_pruned(self, trial: Trial) -> bool:
        """Whether a trial's setting has been given up."""
        return False

    def should_prune(self, trial: Trial) -> bool:
        """Judges a trial that has just ended an epoch."""
        return False

    def settle(self, trial: Trial) -> None:
        """Is told that a trial has ended, perhaps long ago or in another shard."""

    def close(self) -> None:
        """Waits until all that it knows is stored."""


def search_for(
    workdir: Path,
    request: Request,
    checked: list[Trial],
    trials_at: Callable[..., list[Trial]],
    seed: int,
    dry_run: bool,
) -> Search:
    """Returns what steers a sweep. `trials_at(*points)` returns the checked trials of some points."""
    if not (request.budget or request.prune):
        return Search(checked, request.measure)
    # A plain grid need not wait for Optuna to load.
    from harjax.sweeps.bucket_journal import BucketJournal
    from harjax.sweeps.journal import Journal
    from harjax.sweeps.optuna_search import OptunaSearch

    in_bucket = isinstance(workdir, BucketPath) and not dry_run
    journal = BucketJournal(workdir, request.shard != (0, 1)) if in_bucket else Journal(workdir, dry_run)
    return OptunaSearch(
        workdir,
        journal,
        request.space,
        [] if request.budget else checked,
        trials_at=lambda point: trials_at(*request.with_repeats(point)),
        budget=request.budget,
        pruning=request.prune,
        at_random=has_several_folds(checked),
        measure=request.measure,
        seed=seed,
    )

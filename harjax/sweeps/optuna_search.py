"""Draws settings and prunes them through Optuna, from validation scores alone.

One trial of Optuna's, here a *record*, is a setting with all its seeds and folds. Its curve is that of the first
repeat, which is the same seed and fold for every setting, and its value is the mean that the ranking uses.
"""

import itertools
import json
import logging
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from harjax.errors import InputError
from harjax.sweeps import outcomes, sampling
from harjax.sweeps.grid import Trial
from harjax.sweeps.journal import Journal
from harjax.sweeps.sampling import Point
from harjax.sweeps.search import Search
from harjax.sweeps.space import Space

log = logging.getLogger(__name__)

# Successive halving: at each rung, one setting in this many goes on, for this many times the epochs.
_REDUCTION = 3
_FIRST_RUNG_SHARE = 1 / 9


def pruner_for(epochs: int) -> optuna.pruners.BasePruner:
    """Returns the pruner for trials of some length."""
    first_rung = max(1, round(_FIRST_RUNG_SHARE * epochs))
    return optuna.pruners.SuccessiveHalvingPruner(min_resource=first_rung, reduction_factor=_REDUCTION)


def _key(point: Point) -> str:
    return json.dumps(point, sort_keys=True)


class OptunaSearch(Search):
    """A search or a pruned grid, whose state is in a journal that shards share.

    Args:
        workdir: The sweep's folder.
        journal: Its study.
        space: The settings that vary, other than repeats.
        trials: A grid's trials. A search has none to begin with.
        trials_at: Returns the checked trials of a point that was drawn.
        budget: How many settings a search is to draw, or None for a grid.
        pruning: Whether to stop the losers.
        at_random: Whether to draw without regard to scores, so that no fold's people steer another fold.
        measure: What to raise.
        seed: Changes the draws.
    """

    steers = True

    def __init__(
        self,
        workdir: Path,
        journal: Journal,
        space: Space,
        trials: Sequence[Trial],
        *,
        trials_at: Callable[[Point], list[Trial]],
        budget: int | None,
        pruning: bool,
        at_random: bool,
        measure: str,
        seed: int,
    ) -> None:
        super().__init__([], measure)
        self._workdir, self._space, self._trials_at = workdir, space, trials_at
        self._budget, self.pruning, self._seed = budget or 0, pruning, seed
        self._journal, self._is_search = journal, budget is not None
        self._at_random = at_random
        self._repeats: dict[str, list[Trial]] = {}
        self._key_of: dict[Path, str] = {}
        self._listed: set[str] = set()
        self._numbers: dict[str, int] = {}
        self._records_seen, self._numbered = 0, journal.study
        for trial in trials:
            point = {name: sampling.as_parameter(value) for name, value in trial.point(space).items()}
            self._list(_key(point), [trial])
        self.catch_up()

    def _list(self, key: str, trials: list[Trial]) -> list[Trial]:
        new = [trial for trial in trials if trial.folder not in self._key_of]
        if new:
            self._repeats.setdefault(key, []).extend(new)
        self._key_of |= {trial.folder: key for trial in new}
        self.trials += new
        return new

    def _latest(self) -> dict[str, int]:
        """Returns the number of each setting's last record. One that was continued has several."""
        if self._numbered is not self._journal.study:
            self._numbers, self._records_seen, self._numbered = {}, 0, self._journal.study
        records = self._journal.study.get_trials(deepcopy=False)
        ours = (record for record in records[self._records_seen :] if "folders" in record.user_attrs)
        self._numbers |= {_key(record.params): record.number for record in ours}
        self._records_seen = len(records)
        return self._numbers

    def _record(self, key: str) -> FrozenTrial | None:
        number = self._latest().get(key)
        return None if number is None else self._journal.storage.get_trial(number)

    def _open_record(self, key: str, trials: Sequence[Trial], **attributes: Any) -> FrozenTrial:
        point, distributions = json.loads(key), sampling.distributions(self._space)
        for name, value in point.items():
            try:
                optuna.create_trial(value=0, params={name: value}, distributions={name: distributions[name]})
            except ValueError:  # The model has no use for the setting, or its range has changed.
                distributions[name] = optuna.distributions.CategoricalDistribution([value])
        attributes["folders"] = [trial.folder.as_posix() for trial in trials]
        self._journal.study.add_trial(
            optuna.create_trial(
                state=TrialState.RUNNING, params=point, distributions=distributions, user_attrs=attributes
            )
        )
        return self._journal.storage.get_trial(self._latest()[key])

    @property
    def undrawn(self) -> int:
        repeats = len(self.trials) / len(self._repeats) if self._repeats else 1
        return round(repeats * max(0, self._budget - len(self._repeats)))

    @property
    def drew_by_scores(self) -> bool:
        with self._journal.turn():
            records = self._journal.study.get_trials(deepcopy=False)
        at_random = {_key(record.params) for record in records if record.user_attrs.get("at_random")}
        return self._is_search and not at_random.issuperset(list(self._repeats)[sampling.RANDOM_DRAWS :])

    def _recorded_since(self) -> list[Trial]:
        """Lists the trials of settings that any shard has drawn since the last call."""
        keys = [key for key in self._latest() if key not in self._listed] if self._is_search else []
        self._listed.update(keys)
        return [trial for key in keys for trial in self._list(key, self._trials_at(json.loads(key)))]

    def catch_up(self) -> list[Trial]:
        self._journal.refresh()
        with self._journal.turn():
            return self._recorded_since()

    def more_trials(self) -> list[Trial]:
        if not self.undrawn:
            return []
        trials: list[Trial] = []
        while not trials and self._journal.draw(self._draw):
            with self._journal.turn():
                trials = self._recorded_since()
        if not trials:
            log.info("The search ends at %d settings, as it finds no more to try.", len(self._repeats))
            self._budget = len(self._repeats)
        return trials

    def close(self) -> None:
        self._journal.close()

    def foreseeable_trials(self) -> list[Trial]:
        draws = range(len(self._repeats), self._budget if self._at_random else sampling.RANDOM_DRAWS)
        return [trial for _ in draws for trial in self.more_trials()]

    def _draw(self) -> bool:
        """Records a new setting, unless another shard has. Says whether there is one."""
        if not self._latest().keys() <= self._listed:
            return True
        earlier = [self._journal.storage.get_trial(number) for number in self._latest().values()]
        refusal = ""
        for point in sampling.proposals(self._space, earlier, self._seed, self._at_random):
            if _key(point) in self._repeats:
                continue
            try:
                trials = [trial for trial in self._trials_at(point) if trial.folder not in self._key_of]
            except InputError as error:  # Each value is sound, but not all go together.
                if not refusal:
                    log.warning("Drawing again, since %s cannot run: %s", point, refusal := str(error))
                continue
            if trials:
                self._open_record(_key(point), trials, at_random=self._at_random)
                return True
        return False

    def begin(self, trial: Trial) -> None:
        key = self._key_of[trial.folder]
        with self._journal.turn():
            if self._record(key) is None:
                self._open_record(key, self._repeats[key])

    def is_pruned(self, trial: Trial) -> bool:
        if not self.pruning:
            return False
        with self._journal.turn():
            record = self._record(self._key_of[trial.folder])
        return record is not None and record.state == TrialState.PRUNED

    def should_prune(self, trial: Trial) -> bool:
        key = self._key_of[trial.folder]
        if trial.folder == self._repeats[key][0].folder:
            with self._journal.turn():
                record = self._record(key)
                if (
                    record
                    and record.state == TrialState.RUNNING
                    and self._report(record, trial)
                    and self.pruning
                ):
                    self._journal.study.tell(record.number, state=TrialState.PRUNED)
        return self.is_pruned(trial)

    def _report(self, record: FrozenTrial, trial: Trial) -> bool:
        """Reports the best score so far for each new epoch, and returns the pruner's verdict on the last."""
        storage, behind = self._journal.storage, False
        curve = itertools.accumulate(outcomes.validation_curve(self._workdir, trial, self.measure), max)
        for epoch, best in enumerate(curve, 1):
            if epoch not in record.intermediate_values:
                storage.set_trial_intermediate_value(record.number, epoch, best)
                behind = pruner_for(trial.config.epochs).prune(
                    self._journal.study, storage.get_trial(record.number)
                )
        return behind

    def settle(self, trial: Trial) -> None:
        key = self._key_of[trial.folder]
        repeats = self._repeats[key]
        ends = [outcomes.outcome(self._workdir, repeat) for repeat in repeats]
        if ends[0][0] == "pruned" and self.pruning:  # A kill may have come before the journal was sent.
            with self._journal.turn():
                if (record := self._record(key)) and record.state == TrialState.RUNNING:
                    self._journal.study.tell(record.number, state=TrialState.PRUNED)
        if any(status in ("pending", "pruned") for status, _ in ends):
            return
        scores: list[Any] = [found["validation"][self.measure] for status, found in ends if status == "done"]
        complete = len(scores) == len(repeats)
        state, value = (
            (TrialState.COMPLETE, statistics.fmean(scores)) if complete else (TrialState.FAIL, None)
        )
        with self._journal.turn():
            record = self._record(key)
            if record and (record.state, record.value) == (state, value):
                return
            if (
                record is None or record.state != TrialState.RUNNING
            ):  # Optuna never changes one that has ended.
                record = self._open_record(key, repeats)
            self._report(record, repeats[0])
            self._journal.study.tell(record.number, value, state)

"""Decides which trials a sweep runs and which it prunes, from validation scores alone.

All that it knows is in the trials' folders, so shards share it and a kill loses nothing.
"""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from harjax.config import user_code
from harjax.config.settings import as_flags
from harjax.errors import InputError
from harjax.storage import migrate
from harjax.storage.files import read_csv, read_json_if_any, write_bytes, write_json
from harjax.storage.locks import locked
from harjax.sweeps import outcomes, ranking
from harjax.sweeps.grid import Point, Trial, has_several_folds
from harjax.sweeps.outcomes import Row
from harjax.sweeps.pruning import Candidate
from harjax.sweeps.request import Request
from harjax.sweeps.space import RANDOM_DRAWS, point_in

log = logging.getLogger(__name__)

# The study of a search or a pruned grid, for Optuna's tools. harjax never reads it.
JOURNAL = "optuna.log"
# In the folder of a drawn setting's first repeat: the `point`, its `number`, and whether scores `steered` the draw.
_DRAW = "draw.json"
# Draws use these in turn, since a bucket takes only one write a second to each lock.
_DRAW_LOCKS = 4
_SECONDS_BETWEEN_READS, _SECONDS_BETWEEN_EXPORTS = 1, 60


class Search:
    """The trials of a grid or a search. `should_prune` runs in the training threads, and all else in the main one.

    Args:
        workdir: The sweep's folder.
        request: What the sweep was asked for.
        checked: A grid's trials, or those at the extremes of a search's space.
        trials_at: Returns the checked trials of some points.
        seed: Changes the draws.
        dry_run: Whether to write nothing.

    Attributes:
        trials: Every trial known so far.
        steers: Whether it draws or prunes, unlike a plain grid.
        drew_by_scores: Whether earlier trials' scores affected which settings were drawn.
    """

    def __init__(
        self,
        workdir: Path,
        request: Request,
        checked: list[Trial],
        trials_at: Callable[..., list[Trial]],
        seed: int,
        dry_run: bool,
    ) -> None:
        self._workdir, self._request, self._trials_at = workdir, request, trials_at
        self._seed, self._dry_run, self._budget = seed, dry_run, request.budget or 0
        self.measure, self.pruning = request.measure, request.prune
        self.steers, self.drew_by_scores = bool(request.budget or request.prune), False
        # One fold's validation subjects are another's test subjects, so their scores must not steer the draws.
        self._at_random = has_several_folds(checked)
        self._candidates: list[Candidate] = []
        self._by_folder: dict[Path, tuple[Candidate, Row]] = {}
        # The trials that this process has drawn or started. It hears of their end through `settle`.
        self._ours: set[Path] = set()
        self._read_at = self._exported_at = -math.inf
        if request.budget:
            self._recover_draws(checked)
            checked = [row.trial for candidate in self._candidates for row in candidate.rows]
        elif request.prune:
            for setting in ranking.group(map(_pending, checked), request.space):
                self._add(setting.point, setting.rows)
        self.trials = checked
        self._read_others()
        self.export()

    def _add(self, point: Point, rows: list[Row]) -> None:
        self._candidates.append(candidate := Candidate(point, rows))
        self._by_folder |= {row.trial.folder: (candidate, row) for row in rows}

    def _add_drawn(self, values: dict[str, Any]) -> list[Trial]:
        """Adds a setting and returns its trials, unless it is known already or no longer a choice."""
        point = point_in(self._request.space, values)
        if point is None or any(candidate.point == point for candidate in self._candidates):
            return []
        trials = self._trials_at(*self._request.with_repeats(point))
        if trials[0].folder in self._by_folder:  # It differs only in a value that its model has no use for.
            return []
        self._add(point, list(map(_pending, trials)))
        return trials

    def _list_folders(self) -> set[Path]:
        return {Path("trials", path.name) for path in self._workdir.glob("trials/*")}

    def _read_draws(self) -> list[Trial]:
        """Adds the settings that any process has drawn since the last call, and returns their trials."""
        unknown = self._list_folders().difference(self._by_folder)
        draws = filter(None, (read_json_if_any(self._workdir / folder / _DRAW) for folder in unknown))
        trials = []
        for draw in sorted(draws, key=lambda draw: draw["number"]):
            self.drew_by_scores |= draw["steered"]
            trials += self._add_drawn(draw["point"])
        return trials

    def _recover_draws(self, checked: list[Trial]) -> None:
        """Adds every setting that has a folder. Without a draw.json, it is known by its config.json."""
        folders = self._list_folders()
        self._read_draws()
        recorded = len(self._candidates)
        # A config has the checksum of its `init`, and a point has the path.
        init_paths = {getattr(trial.config, "init", None): trial.point(["init"]) for trial in checked}
        for folder in sorted(folders.difference(self._by_folder)):
            if stored := migrate.read_config(self._workdir / folder):
                for role in user_code.ROLES:
                    stored |= dict(
                        f"{role}.{pair}".split("=", 1) for pair in stored.get(f"{role}_settings") or ()
                    )
                self._add_drawn(stored | init_paths.get(stored.get("init"), {}))
        self.drew_by_scores |= len(self._candidates) - recorded > RANDOM_DRAWS
        # The order breaks ties in the ranking, so it stays as it was.
        order = {line["trial"]: index for index, line in enumerate(read_csv(self._workdir / "trials.csv"))}
        self._candidates.sort(key=lambda candidate: order.get(candidate.rows[0].name, math.inf))

    def _read(self, folder: Path) -> None:
        candidate, row = self._by_folder[folder]
        row.status, row.record = outcomes.outcome(self._workdir, row.trial)
        if row is candidate.rows[0]:
            candidate.curve = outcomes.best_so_far(self._workdir, row.trial, self.measure)

    def _read_pending(self, folders: Iterable[Path]) -> None:
        """Rereads only the trials that another process may have advanced, since in a bucket each read is a request."""
        for folder in folders:
            if folder not in self._ours and self._by_folder[folder][1].status == "pending":
                self._read(folder)

    def _read_others(self) -> None:
        self._read_pending(self._list_folders() & self._by_folder.keys())
        self._read_at = time.monotonic()

    def catch_up(self) -> None:
        """Takes in what other shards have drawn and scored."""
        if self._budget:
            self.trials += self._read_draws()
        self._read_others()

    @property
    def undrawn(self) -> int:
        """How many trials a search has yet to draw."""
        repeats = len(self._candidates[0].rows) if self._candidates else 1
        return repeats * max(0, self._budget - len(self._candidates))

    def more_trials(self) -> list[Trial]:
        """Returns the trials that other shards have drawn, or else draws a setting. Empty once the budget is spent."""
        if not self.undrawn:
            return []
        if not (trials := self._read_draws()):
            # Shards that are about to make the same draw take the same lock, and all but the first find it made.
            lock = locked(self._workdir, wait=True, name=f"draw{len(self._candidates) % _DRAW_LOCKS}")
            with contextlib.nullcontext() if self._dry_run else lock:
                trials = self._read_draws() or self._draw()
        self.trials += trials
        return trials

    def foreseeable_trials(self) -> list[Trial]:
        """Draws the trials that depend on no score, for a dry run."""
        draws = range(len(self._candidates), self._budget if self._at_random else RANDOM_DRAWS)
        return [trial for _ in draws for trial in self.more_trials()]

    def _draw(self) -> list[Trial]:
        from harjax.sweeps import study  # A plain grid need not wait for Optuna to load.

        self._read_others()
        number, warned = len(self._candidates), False
        for point in study.propose(
            self._request.space, self._candidates, self.measure, self._seed, self._at_random
        ):
            try:
                trials = self._add_drawn(point)
            except InputError as error:  # Each value is valid, but not their combination.
                if not warned:
                    log.warning("Drawing again, since %s cannot run: %s", as_flags(point), error)
                warned, trials = True, []
            if trials:
                steered = number >= RANDOM_DRAWS and not self._at_random
                self.drew_by_scores |= steered
                if not self._dry_run:
                    draw = {"number": number, "point": point, "steered": steered}
                    write_json(self._workdir / trials[0].folder / _DRAW, draw)
                self._ours.update(trial.folder for trial in trials)
                return trials
        log.info("The search ends at %d settings, as it finds no more to try.", number)
        self._budget = number
        return []

    def begin(self, trial: Trial) -> None:
        """Notes that this process starts or resumes a trial."""
        self._ours.add(trial.folder)

    def is_pruned(self, trial: Trial) -> bool:
        """Whether the first repeat of a trial's setting has been pruned."""
        if not self.pruning:
            return False
        first = self._by_folder[trial.folder][0].rows[0]
        self._read_pending({first.trial.folder} - {trial.folder})
        return first.status == "pruned"

    def should_prune(self, trial: Trial) -> bool:
        """Judges a trial that has just ended an epoch, and writes its pruned.json if it is to stop."""
        if stops := self.pruning and (self.is_pruned(trial) or self._is_behind(trial)):
            outcomes.mark_pruned(self._workdir, trial)
            self._read(trial.folder)
        return stops

    def _is_behind(self, trial: Trial) -> bool:
        candidate, row = self._by_folder[trial.folder]
        if row is not candidate.rows[0]:
            return False
        candidate.curve = outcomes.best_so_far(self._workdir, trial, self.measure)
        if len(candidate.curve) not in candidate.rungs():
            return False
        if time.monotonic() > self._read_at + _SECONDS_BETWEEN_READS:  # A whole stack reaches a rung at once.
            self._read_others()
        return candidate.is_behind(self._candidates)

    def settle(self, trial: Trial) -> None:
        """Takes in a trial that has ended, perhaps long ago or in another shard."""
        if self.steers:
            self._read(trial.folder)
            if time.monotonic() > self._exported_at + _SECONDS_BETWEEN_EXPORTS:
                self.export()

    def export(self) -> None:
        """Writes optuna.log, whole."""
        if self.steers and not self._dry_run:
            from harjax.sweeps import study

            started = [
                candidate
                for candidate in self._candidates
                if self._budget or candidate.curve or not candidate.with_status("pending")
            ]
            write_bytes(self._workdir / JOURNAL, study.export(self._request.space, started, self.measure))
            self._exported_at = time.monotonic()


def _pending(trial: Trial) -> Row:
    return Row(trial, "pending", {})

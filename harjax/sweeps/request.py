"""What a sweep was asked for, beyond the settings that its trials share."""

import dataclasses
import logging
import numbers
import random
from collections.abc import Iterable, Mapping
from typing import Any, Self

from datasets_builders.errors import unknown
from harjax.config import Config, settings
from harjax.config.data import DataSettings
from harjax.errors import InputError
from harjax.results.measures import MEASURES
from harjax.sweeps import grid as grids, space as spaces
from harjax.sweeps.grid import Trial

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `sweep`, checked.

    Attributes:
        grid: The values that are all tried. In a search, only the repeats.
        space: The settings that vary, other than repeats.
        budget: How many settings a search draws, or None for a grid.
        prune: Whether losers are stopped.
        shard: This shard's number and the count of shards, or None if it takes whatever is free.
        measure: What ranks the settings and prunes them.
    """

    grid: grids.Grid
    space: spaces.Space
    budget: int | None
    prune: bool
    shard: tuple[int, int] | None
    measure: str

    @classmethod
    def checked(
        cls,
        grid: Mapping[str, Iterable[Any]],
        search: Mapping[str, str | Iterable[Any]],
        trials: int | None,
        prune: bool,
        shard: str,
        rank_by: str | None,
        config: Config,
    ) -> Self:
        measure = rank_by or (config.select if config.select in MEASURES else "accuracy")
        if measure not in MEASURES:
            raise unknown("--rank_by", measure, MEASURES)
        extra = grids.declared_for(config, {**grid, **search})
        grid, share = grids.checked(grid, extra), _parse_shard(shard)
        if not search and trials is None:
            compared: spaces.Space = {
                name: values for name, values in grid.items() if name not in grids.REPEATS
            }
            if prune and not compared:
                raise InputError(
                    "--prune compares settings, and this grid has only one. Add some, or leave it out."
                )
            return cls(grid, compared, None, prune, share, measure)
        space = spaces.checked(search, grid, extra)
        if not isinstance(trials, numbers.Integral) or trials < 1:
            raise InputError("A search needs a budget of one or more settings to try, such as --trials=30.")
        if share not in (None, (0, 1)):
            log.info("A search has no list to divide, so this shard takes whichever trial is free.")
        repeats = {name: values for name, values in grid.items() if name in grids.REPEATS}
        return cls(repeats, space, int(trials), prune, None, measure)

    @property
    def axes(self) -> list[str]:
        """Names every setting that varies."""
        return [*self.space, *self.grid] if self.budget else list(self.grid)

    @property
    def compared(self) -> list[str]:
        """Names the settings among whose values the sweep chooses."""
        return [name for name, axis in self.space.items() if isinstance(axis, spaces.Range) or len(axis) > 1]

    @property
    def varied_reading(self) -> set[str]:
        """Names the settings that vary and change the windows."""
        return set(self.axes) & set(settings.declared(DataSettings))

    @property
    def shared(self) -> bool:
        """Whether other processes may take the same trials."""
        return self.shard is None

    def with_repeats(self, point: dict[str, Any]) -> list[dict[str, Any]]:
        """Returns a point that a search drew, once for each repeat."""
        return [point | repeat for repeat in grids.points(self.grid)]

    def points_to_check(self) -> list[dict[str, Any]]:
        """Returns a grid's points, or those of a search that would show a fault in any one value."""
        if not self.budget:
            return grids.points(self.grid)
        return [repeat for point in spaces.extremes(self.space) for repeat in self.with_repeats(point)]

    def own_share(self, trials: list[Trial]) -> list[Trial]:
        """Returns this shard's trials, in the order to run those of a group in."""
        index, count = self.shard or (0, 1)
        return _in_pruning_order(trials[index::count]) if self.prune else trials[index::count]

    def as_flags(self) -> dict[str, Any]:
        """Returns the flags of `harjax sweep` that ask for it. A shard is left out, since each has its own."""
        search = {
            name: axis if isinstance(axis, list) else [axis]
            for name, axis in self.space.items()
            if self.budget
        }
        return {
            "grid": [grids.as_flag(*axis) for axis in self.grid.items()],
            "search": [grids.as_flag(*axis) for axis in search.items()],
            "trials": self.budget,
            "prune": self.prune or None,
        }

    def described(self) -> dict[str, Any]:
        """Returns what config.json and result.json say of it."""
        return {"grid": self.grid, "rank_by": self.measure} | (
            {"search": spaces.described(self.space)} if self.budget else {}
        )


def _in_pruning_order(trials: list[Trial]) -> list[Trial]:
    """Puts every setting's first repeat, which decides its fate, before any second, and shuffles the settings.

    A grid that runs from bad to good would otherwise have each trial lead when it is judged.
    """
    by_repeat: dict[tuple, list[Trial]] = {}
    for trial in trials:
        by_repeat.setdefault(tuple(trial.point(grids.REPEATS).values()), []).append(trial)
    return [trial for same in by_repeat.values() for trial in _shuffled(same)]


def _shuffled(trials: list[Trial]) -> list[Trial]:
    return random.Random(trials[0].config.seed).sample(trials, len(trials))


def _parse_shard(text: str) -> tuple[int, int] | None:
    if text == "auto":
        return None
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
        raise InputError(f"--shard takes auto, or i/n with i from 0 to n - 1, such as 0/4, not {text!r}.")
    return int(index), int(count)

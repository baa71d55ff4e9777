"""The programs that a grid needs, as far as that can be told without its data. It serves `harjax compile`."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from harjax.config import Config, settings
from harjax.config.data import DataSettings
from harjax.config.recipes import is_network
from harjax.config.resolution import resolve
from harjax.data.offline import schema_and_size
from harjax.sweeps import grid as grids
from harjax.sweeps.bands import Bands
from harjax.training.program import Program


class Needed(NamedTuple):
    """A program, the windows of its dataset if that is at hand, and the configs of its trials."""

    program: Program
    windows: int | None
    configs: list[Config]


def programs_of(config: Config, grid: Mapping[str, Iterable[Any]]) -> list[Needed]:
    """Groups the grid's networks as a sweep would. The folds of a setting count as one trial."""
    grid = grids.checked(grid, grids.declared_for(config, grid))
    configs = [grids.at(config, point) for point in grids.points(grid)]
    grids.check_use(configs)
    bands, describe = Bands.of({**grid}), functools.cache(schema_and_size)
    found: dict[tuple, Needed] = {}
    for trial in dict.fromkeys(
        resolve(grids.for_a_trial(each), {}) for each in configs if is_network(each.model)
    ):
        trial.check_for(trial.model)
        data = settings.project(trial, DataSettings)
        schema, windows = describe(data)
        program = bands.shared(Program.of(trial, schema))
        found.setdefault((data, program), Needed(program, windows, [])).configs.append(trial)
    return list(found.values())

"""The programs that a grid needs, as far as that can be told without its data. It serves `harjax compile`."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

from harjax.config import Config, settings
from harjax.config.data import DataSettings
from harjax.config.recipes import is_network
from harjax.config.resolution import resolve
from harjax.data.offline import schema_and_size
from harjax.errors import InputError
from harjax.sweeps import grid as grids
from harjax.sweeps.bands import Bands
from harjax.training.program import Program


def programs_of(
    config: Config, grid: Mapping[str, Iterable[Any]]
) -> list[tuple[Program, int | None, list[Config]]]:
    """Groups the grid's networks as a sweep would. The folds of a setting count as one trial.

    Returns:
        Each program, with the number of windows in its dataset if that is on this machine, and its trials' configs.
    """
    grid = grids.checked(grid, grids.declared_for(config, grid))
    configs = [grids.at(config, point) for point in grids.points(grid)]
    grids.check_use(configs)
    describe = functools.cache(schema_and_size)
    groups: dict[tuple, tuple[Program, int | None, list[Config]]] = {}
    for trial in dict.fromkeys(
        resolve(grids.for_a_trial(trial), {}) for trial in configs if is_network(trial.model)
    ):
        if trial.init:
            raise InputError(
                "compile reads no checkpoint. In place of --init, give its model's settings as flags."
            )
        trial.check_for(trial.model)
        schema, windows = describe(data := settings.project(trial, DataSettings))
        program = Bands.of(grid).shared(Program.of(trial, schema))
        groups.setdefault((data, program), (program, windows, []))[2].append(trial)
    if not groups:
        raise InputError(
            "The model is not a network, so there is no step to compile. Choose another --model."
        )
    return list(groups.values())

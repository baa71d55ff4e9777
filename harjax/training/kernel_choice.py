"""Settles which kernel a program runs."""

import dataclasses
import logging

from harjax.config import Config
from harjax.hardware.devices import Placement
from harjax.kernels import cpu
from harjax.training.step import Program

log = logging.getLogger(__name__)


def with_kernel(program: Program, placement: Placement, config: Config) -> Program:
    """Returns the program with the kernel that suits its devices."""
    on_cpu = placement.devices[0].platform == "cpu"
    kernel = cpu.kernel() if on_cpu and config.kernel != "scan" else "scan"
    return dataclasses.replace(program, options=program.options._replace(kernel=kernel))

"""Tells the layers within a custom module how the pass runs, so that its author need not pass a mode to them."""

import contextlib
import contextvars
import dataclasses
import itertools
from collections.abc import Iterator

from harjax.kernels.options import Options
from harjax.models.layers import Mode


@dataclasses.dataclass(frozen=True)
class Pass:
    """A mode, and a count that gives each dropout mask a number of its own."""

    mode: Mode
    masks: Iterator[int] = dataclasses.field(default_factory=itertools.count)


_current: contextvars.ContextVar[Pass | None] = contextvars.ContextVar("pass", default=None)


@contextlib.contextmanager
def running(mode: Mode) -> Iterator[None]:
    """Sets the mode of the layers that are called within the block."""
    token = _current.set(Pass(mode))
    try:
        yield
    finally:
        _current.reset(token)


def current() -> Pass:
    """Returns the pass that is running. Outside harjax's own, it is inference by the scan."""
    return _current.get() or Pass(Mode())


def options() -> Options:
    """Returns the kernel, type and precision that recurrences should use."""
    return current().mode.options

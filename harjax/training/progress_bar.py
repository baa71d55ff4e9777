"""Shows how far training is and how long it has left."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence

from tqdm import tqdm

from harjax.hardware import hosts
from harjax.training.members import Member

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def progress_bar(members: Sequence[Member]) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the step reached in the present epoch.

    A terminal gets a bar. A log file gets a line now and then.
    """
    epochs = max(member.config.epochs for member in members)
    live = sys.stderr.isatty() and hosts.is_writer()
    bar: tqdm | None = None
    began, left_at_first, last_line = 0.0, 0.0, time.perf_counter()

    def advance(step: int) -> None:
        nonlocal bar, began, left_at_first, last_line
        running = [member for member in members if member.running]
        if not running:
            return
        left = max(m.config.epochs - m.progress.epoch - min(1, step / m.steps) for m in running)
        if bar is None:  # Only now, so that compilation does not count in the time left.
            layout = "{percentage:3.0f}%|{bar}| epoch {n:.1f}/{total} [{elapsed}, {remaining} left{postfix}]"
            bar = tqdm(total=epochs, initial=epochs - left, bar_format=layout, disable=not live, leave=False)
            began, left_at_first = time.perf_counter(), left
        rows = [member.progress.history[-1] for member in members if member.progress.history]
        status = [
            f"{name.replace('_', ' ')} {sum(values) / len(values):.3f}"
            for name in ("train_loss", "validation_accuracy")
            if (values := [row[name] for row in rows if row[name] is not None])
        ]
        bar.set_postfix_str(", ".join(status), refresh=False)
        bar.update(min(epochs - left, epochs - 1e-9) - bar.n)
        if not live and time.perf_counter() - last_line > _SECONDS_BETWEEN_LINES and left < left_at_first:
            last_line = time.perf_counter()
            remaining = tqdm.format_interval((last_line - began) * left / (left_at_first - left))
            log.info("%s", ", ".join([f"Epoch {epochs - left:.1f}/{epochs}", f"{remaining} left", *status]))

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()

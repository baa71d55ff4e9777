"""The trials that this process holds, and those that it has found in another's hands."""

import contextlib
import time
from pathlib import Path

from harjax.storage.locks import BusyError, LeasedError
from harjax.sweeps.grid import Trial
from harjax.sweeps.work import Work

_SECONDS_BETWEEN_LOOKS = 1.0


class Claims:
    """A claim ends with its process, so a trial that is still due and can be claimed has lost its job.

    Unless the sweep is `shared`, a trial in another's hands is an error. One under a lease is waited for, since
    the other may be this very job, before it was killed.
    """

    def __init__(self, work: Work, shared: bool) -> None:
        self._work, self._shared = work, shared
        self._held: dict[Path, contextlib.ExitStack] = {}
        self._looked = 0.0
        self.elsewhere: list[Trial] = []

    def take(self, trial: Trial) -> bool:
        """Claims a trial's folder, and says whether it was free."""
        held = contextlib.ExitStack()
        try:
            held.enter_context(self._work.claim(trial))
        except BusyError as error:
            if not (self._shared or isinstance(error, LeasedError)):
                raise
            self.elsewhere.append(trial)
            return False
        self._held[trial.folder] = held
        return True

    def release(self, trial: Trial) -> None:
        if trial.folder in self._held:
            self._held.pop(trial.folder).close()

    def release_all(self) -> None:
        while self._held:
            self._held.popitem()[1].close()

    def worth_another_look(self) -> list[Trial]:
        """Hands back the trials that were held elsewhere, though not at every call."""
        if time.monotonic() - self._looked < _SECONDS_BETWEEN_LOOKS:
            return []
        self._looked = time.monotonic()
        trials, self.elsewhere = self.elsewhere, []
        return trials

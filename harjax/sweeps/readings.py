"""Keeps a sweep from ranking trials that saw the same files read in two ways."""

from pathlib import Path

from datasets_builders.schema import Windows
from harjax.data.splits import split_windows
from harjax.storage import checkpoints, workdir as workdirs
from harjax.training.plan import blank_checkpoint, refuse_other_data


def refuse_to_mix(workdir: Path, windows: Windows) -> None:
    """Asks one finished trial on these files whether they still give the windows that it had."""
    for folder in workdirs.finished_runs(workdir / "trials", windows.fingerprint):
        if stored := checkpoints.newest_sound(folder)[0]:
            blank = blank_checkpoint(stored.config, windows, split_windows(windows, stored.config))
            refuse_other_data(workdir, stored, blank)
            return

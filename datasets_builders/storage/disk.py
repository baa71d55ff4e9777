"""The room that prepared data takes, and getting it back."""

import contextlib
import shutil
from collections.abc import Iterable
from pathlib import Path

from datasets_builders.errors import InputError
from datasets_builders.storage.location import lock_of


def bytes_in(folders: Iterable[Path]) -> int:
    """Adds up the files below some folders."""
    total = 0
    for path in (path for folder in folders for path in folder.rglob("*")):
        with contextlib.suppress(FileNotFoundError):  # Another process may be at work.
            total += path.lstat().st_size if path.is_file() else 0
    return total


def remove_copy(folder: Path) -> None:
    """Removes a prepared copy, which at every moment is whole or gone."""
    import filelock

    from datasets_builders.storage import locks

    try:
        with locks.held(lock_of(folder), wait=False):
            # A draft by its name, so whoever next prepares this copy clears away what a kill leaves.
            draft = folder.with_name(f"{folder.name}.incomplete_removal")
            shutil.rmtree(draft, ignore_errors=True)
            shutil.rmtree(folder.rename(draft))
            with contextlib.suppress(OSError):
                folder.parent.rmdir()
    except filelock.Timeout as error:
        raise InputError(f"Another process is preparing {folder}. Try again when it has finished.") from error

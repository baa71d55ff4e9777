"""A run's numbered checkpoints, as folders that each appear whole or not at all.

On a disk, a folder is filled under another name and then renamed. A bucket has no rename, so there a folder
counts only while it has its checkpoint.json, which is uploaded last and removed first.
"""

import contextlib
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from harjax.storage import disks, files, locks
from harjax.storage.remote.paths import BucketPath

HEAD = "checkpoint.json"
# An empty file of this name keeps a checkpoint from being removed.
_KEEP = "keep"


def newest_first(folder: Path) -> list[Path]:
    """Lists the checkpoints in a folder."""
    if isinstance(folder, BucketPath):
        return _by_number(head.parent for head in folder.glob(f"*/{HEAD}"))
    return _by_number(folder.glob("*"))


def _by_number(paths: Iterable[Path]) -> list[Path]:
    return sorted((path for path in paths if path.name.isdecimal()), key=lambda path: -int(path.name))


def add(folder: Path, fill: Callable[[Path], None]) -> None:
    """Calls `fill` to write a checkpoint into a local folder, and adds that to the series.

    Of the earlier ones, only the newest stays, and any that `keep` has marked.
    """
    locks.require_held(folder)
    # These include any upload that a kill left unfinished, whose number must not be used again.
    earlier = _by_number(folder.glob("*"))
    kept = newest_first(folder)[:1] + [mark.parent for mark in folder.glob(f"*/{_KEEP}")]
    path = folder / str(int(earlier[0].name) + 1 if earlier else 1)
    if isinstance(folder, BucketPath):
        with files.filling(path, last=HEAD) as local:
            fill(local)
    else:
        shutil.rmtree(partial := folder / "partial", ignore_errors=True)
        try:
            with disks.writing_to(folder):
                fill(partial)
                partial.rename(path)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    for old in set(earlier).difference(kept):
        _remove(old)


def _remove(path: Path) -> None:
    if isinstance(path, BucketPath):
        files.remove(path / HEAD)
        for file in files.files_below(path):
            files.remove(file)
    else:
        shutil.rmtree(path.rename(path.with_name("partial")))


def _copy(source: BucketPath, target: Path) -> None:
    for name in source.files():
        files.write_bytes(target / name, (source / name).read_bytes())


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Path]:
    """Yields a checkpoint as a local folder."""
    if not isinstance(path, BucketPath):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="harjax-") as scratch:
        with contextlib.suppress(FileNotFoundError):  # Its run has just removed it.
            _copy(path, Path(scratch))
        yield Path(scratch)


def keep(path: Path) -> None:
    """Marks a checkpoint, so that it is never removed."""
    files.write_bytes(path / _KEEP, b"")


def set_aside(path: Path) -> None:
    """Takes a damaged checkpoint out of the series, and keeps its files."""
    aside = path.with_name(f"damaged-{path.name}")
    if isinstance(path, BucketPath):
        _copy(path, aside)
        files.remove(path / HEAD)
    else:
        shutil.rmtree(aside, ignore_errors=True)
        path.rename(aside)

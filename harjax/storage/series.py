"""A run's numbered checkpoints, as folders that each appear whole or not at all.

On a disk, a folder is filled under another name and then renamed. A bucket has no rename, so there a folder
counts only once it has its head, which is sent last and removed first.
"""

import contextlib
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from harjax.buckets.client import ABSENT
from harjax.buckets.paths import BucketPath, as_path
from harjax.storage import disks, files, locks

HEAD = "checkpoint.json"
# An empty file of this name keeps a checkpoint from being removed.
_KEEP = "keep"

Fill = Callable[[Path], None]


def newest_first(folder: Path) -> list[Path]:
    """Lists the checkpoints in a folder."""
    if isinstance(folder, BucketPath):
        numbers = [number for number, names in _contents(folder).items() if HEAD in names]
    else:
        numbers = [path.name for path in folder.glob("*") if path.name.isdecimal()]
    return [folder / number for number in sorted(numbers, key=int, reverse=True)]


def add(folder: Path, fill: Fill) -> None:
    """Has `fill` write a checkpoint into a local folder, and adds it.

    Of the earlier ones, only the last stays, and any that `keep` has marked.
    """
    locks.require_held(folder)
    if isinstance(folder, BucketPath):
        _add_in_bucket(folder, fill)
    else:
        _add_on_disk(folder.resolve(), fill)


def _add_on_disk(folder: Path, fill: Fill) -> None:
    earlier, partial = newest_first(folder), folder / "partial"
    shutil.rmtree(partial, ignore_errors=True)
    with disks.writing_to(folder):
        try:
            fill(partial)
            partial.rename(folder / str(int(earlier[0].name) + 1 if earlier else 1))
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        for old in earlier[1:]:
            if not (old / _KEEP).exists():
                shutil.rmtree(old.rename(partial))


def _add_in_bucket(folder: BucketPath, fill: Fill) -> None:
    earlier = _contents(folder)
    # Past any that was left unfinished, whose files must not mix with these.
    path = folder / str(max(map(int, earlier), default=0) + 1)
    with files.filling(as_path(path)) as local:
        fill(local)
        head = (local / HEAD).read_bytes()
        (local / HEAD).unlink()
    files.upload(path / HEAD, head, replacing=ABSENT)
    whole = sorted((number for number in earlier if HEAD in earlier[number]), key=int, reverse=True)
    for number in earlier.keys() - whole[:1] - {number for number in whole if _KEEP in earlier[number]}:
        for name in sorted(earlier[number], key=lambda name: name != HEAD):
            files.remove(as_path(folder / number / name))


def _contents(folder: BucketPath) -> dict[str, list[str]]:
    """Names the files under each number, finished or not."""
    contents: dict[str, list[str]] = {}
    for number, _, name in (path.partition("/") for path in folder.files()):
        if number.isdecimal():
            contents.setdefault(number, []).append(name)
    return contents


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Path]:
    """Yields a checkpoint as a local folder."""
    if not isinstance(path, BucketPath):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="harjax-") as scratch:
        with disks.writing_to(Path(scratch)), contextlib.suppress(FileNotFoundError):  # Its run has moved on.
            for name in path.files():
                path.download(name, Path(scratch))
        yield Path(scratch)


def keep(path: Path) -> None:
    """Marks a checkpoint, so that it is never removed."""
    files.write_bytes(path / _KEEP, b"")


def set_aside(path: Path) -> None:
    """Takes a damaged checkpoint out of the series, and keeps its files."""
    aside = path.with_name(f"damaged-{path.name}")
    if isinstance(path, BucketPath):
        for name in path.files():
            files.write_bytes(aside / name, (path / name).read_bytes())
        files.remove(path / HEAD)
    else:
        shutil.rmtree(aside, ignore_errors=True)
        path.rename(aside)

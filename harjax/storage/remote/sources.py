"""Copies recordings from a bucket to a disk, where the readers can seek in them."""

import contextlib
import dataclasses
import logging
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from datasets_builders.options import ReadOptions
from datasets_builders.storage import locks
from datasets_builders.storage.location import data_root, writing_to
from harjax.errors import InputError
from harjax.storage.remote.paths import BucketPath, as_path, digest

log = logging.getLogger(__name__)

_FILES_AT_ONCE = 32
_PART_BYTES = 8 << 20


@contextlib.contextmanager
def fetched(source: str | os.PathLike, data_dir: str | None = None) -> Iterator[str]:
    """Yields a local source as it is. For one in a bucket, yields a local copy, having downloaded what changed."""
    remote = as_path(source)
    if not isinstance(remote, BucketPath):
        yield os.fspath(source)
        return
    files = [remote] if remote.is_file() else [remote / name for name in remote.files()]
    if not files:
        raise InputError(f"{remote} does not exist. Check its name.")
    home = data_root(data_dir) / "downloads" / "buckets" / digest(remote)
    # Readers take hints from the names of a source and of the folders above it.
    mirror = home / "copy" / remote.bucket_url.partition("://")[2]
    copies = {mirror / file.key: file for file in files}
    log.info("Updating the local copy of %s", remote)
    with contextlib.ExitStack() as stack:
        with writing_to(home), ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
            stack.enter_context(locks.held(home / ".lock", wait=True))
            for copy in mirror.rglob("*"):
                if copy.is_file() and copy not in copies:
                    copy.unlink()
            list(pool.map(lambda copy: _update(copy, copies[copy], home), copies))
        yield str(mirror / remote.key)


@contextlib.contextmanager
def with_files_fetched(options: ReadOptions, data_dir: str | None = None) -> Iterator[ReadOptions]:
    """Yields reading options whose `labels` and `study` are on a disk."""
    with fetched(options.labels or "", data_dir) as labels, fetched(options.study or "", data_dir) as study:
        yield dataclasses.replace(options, labels=labels or options.labels, study=study or options.study)


def _update(copy: Path, remote: BucketPath, home: Path) -> None:
    """Downloads a file, unless a record in `home` shows that the copy is complete and of the current version."""
    bucket, key, record = remote.bucket, remote.key, home / digest(remote)
    version = bucket.read(key, slice(0, 0)).stamp.generation
    if copy.exists() and record.exists() and record.read_bytes() == version:
        return
    record.unlink(missing_ok=True)
    copy.parent.mkdir(parents=True, exist_ok=True)
    with copy.open("wb") as file:
        # In parts, since it may not fit in memory. Its size is unknown, so ask for the byte after each part first.
        with contextlib.suppress(EOFError):
            while bucket.read(key, slice(end := file.tell() + _PART_BYTES, end + 1)).value:
                file.write(bucket.read(key, slice(file.tell(), end)).value)
        last = bucket.read(key, slice(file.tell(), None))
        file.write(last.value)
    if last.stamp.generation != version:
        raise InputError(f"{remote} changed while it was being downloaded. Run the command again.")
    record.write_bytes(version)

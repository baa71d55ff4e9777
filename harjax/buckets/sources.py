"""Brings recordings from a bucket to a disk, where the readers can seek in them."""

import contextlib
import dataclasses
import hashlib
import json
import logging
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from datasets_builders.options import ReadOptions
from datasets_builders.storage import locks
from datasets_builders.storage.location import data_root, writing_to
from harjax.buckets.paths import BucketPath, as_path
from harjax.errors import InputError

log = logging.getLogger(__name__)

_DOWNLOADS_AT_ONCE = 8


@contextlib.contextmanager
def fetched(source: str | os.PathLike, data_dir: str | None = None) -> Iterator[str]:
    """Yields a local source as it is, and for one in a bucket a copy, of which only what has changed is fetched."""
    remote = as_path(source)
    if not isinstance(remote, BucketPath):
        yield os.fspath(source)
        return
    root = data_root(data_dir)
    home = root / "downloads" / "buckets" / hashlib.sha256(str(remote).encode()).hexdigest()[:16]
    # Readers take hints from the names of a source and the folders above it.
    local = home / "copy" / remote.bucket_name / remote.key
    with contextlib.ExitStack() as held:
        with writing_to(root):
            held.enter_context(locks.held(home / ".lock", wait=True))
        if remote.key and (version := remote.bucket.list(remote.key).get(remote.key)):
            _mirror(remote.parent, {remote.name: version}, local.parent, home / "versions.json")
        elif versions := remote.files():
            _mirror(remote, versions, local, home / "versions.json")
        else:
            raise InputError(f"{remote} does not exist. Check its name.")
        yield str(local)


@contextlib.contextmanager
def with_files_fetched(options: ReadOptions, data_dir: str | None = None) -> Iterator[ReadOptions]:
    """Yields reading options whose `labels` and `study` are on a disk."""
    with fetched(options.labels or "", data_dir) as labels, fetched(options.study or "", data_dir) as study:
        yield dataclasses.replace(options, labels=labels or options.labels, study=study or options.study)


def _mirror(remote: BucketPath, versions: dict[str, str], folder: Path, record: Path) -> None:
    """Makes a folder hold these files and no others."""
    have: dict[str, str] = {}
    with contextlib.suppress(FileNotFoundError, ValueError):
        have = json.loads(record.read_text())
    have = {
        name: have[name]
        for name in versions
        if have.get(name) == versions[name] and (folder / name).is_file()
    }
    stale = [
        file
        for file in folder.rglob("*")
        if file.is_file() and file.relative_to(folder).as_posix() not in have
    ]
    if not stale and have == versions:
        return
    wanted = [name for name in versions if name not in have]
    log.info("Fetching %d file(s) from %s", len(wanted), remote)
    with writing_to(record.parent), ThreadPoolExecutor(_DOWNLOADS_AT_ONCE) as pool:
        record.write_text(json.dumps(have))  # So that a file which a kill cuts short is not on it.
        for file in stale:
            file.unlink()
        fetching = pool.map(lambda name: remote.download(name, folder), wanted)
        record.write_text(json.dumps(have | dict(zip(wanted, fetching, strict=True))))

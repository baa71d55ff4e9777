"""Where a prepared copy lives: in a folder named by everything that determines its content."""

import contextlib
import dataclasses
import hashlib
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from datasets_builders.errors import InputError
from datasets_builders.options import STUDY_FILE, ReadOptions, given
from datasets_builders.reading.archives import files_on_disk
from datasets_builders.recordings.description import study_file
from datasets_builders.registry import Entry
from datasets_builders.storage.columns import MANIFEST

PathLike = str | os.PathLike[str]

TFDS_VERSION = "1.0.0"
# Some file systems keep times to 2 s. A file younger than that could change again and look the same.
_SETTLED_NS = 2 * 10**9


@dataclasses.dataclass(frozen=True)
class Location:
    """The place of one dataset, from one source, with one set of options, whether prepared yet or not."""

    root: Path
    folder: Path
    fingerprint: str
    content: str


def locate(
    entry: Entry, source: PathLike | None, data_dir: PathLike | None, options: ReadOptions
) -> Location:
    """Checks a request and returns its place."""
    entry.check(options, has_source=source is not None)
    root = data_root(data_dir)
    content, file_name = entry.download.sha256 if entry.download else "", ""
    if source is not None:
        path = source_path(source)
        if root.resolve().is_relative_to(path.resolve()):
            raise InputError(f"The data folder {root} lies inside --source. Choose another --data_dir.")
        with writing_to(root):
            content = _content_digest(path, root / "source_digests", described="study" in entry.options)
        file_name = path.name if path.is_file() else ""
    # 50 and 50.0 are one rate.
    chosen = {name: float(v) if isinstance(v, int) else v for name, v in given(options).items()}
    labels_path = options.labels
    if source is not None and "study" in entry.options and (study := study_file.on_disk(path, options.study)):
        chosen["study"] = study.content()
        labels_path = labels_path or study.labels_on_disk()
    if labels_path is not None:
        if not (labels := Path(labels_path).expanduser()).is_file():
            raise InputError(f"--labels={labels_path} is not a file. Pass the path of a table of intervals.")
        with writing_to(root):
            chosen["labels"] = _content_digest(labels, root / "source_digests")
    # Workdirs hold the fingerprint, so it keeps the first revision's number whatever the reader's is now.
    fingerprint = _digest([entry.name, 1, content, chosen])
    # Notes mention the file's name, so a renamed file gets its own copy, with the same fingerprint.
    key = _digest([fingerprint, file_name, *([entry.revision] if entry.revision > 1 else [])])[:16]
    return Location(
        root, root / entry.dataset / f"{_prefix(entry)}{key}" / TFDS_VERSION, fingerprint, content
    )


def prepared_copies(entry: Entry, data_dir: PathLike | None) -> list[Path]:
    """Returns the folders of a dataset's finished copies, over all sources, options and revisions."""
    manifests = (data_root(data_dir) / entry.dataset).glob(f"{_prefix(entry)}*/{TFDS_VERSION}/{MANIFEST}")
    return sorted(manifest.parent for manifest in manifests)


def lock_of(folder: Path) -> Path:
    """Returns the file that is locked while a copy is made or removed."""
    return folder.parent.with_name(f"{folder.parent.name}.lock")


def data_root(data_dir: PathLike | None) -> Path:
    """Returns the folder for prepared data, with the defaults of TFDS."""
    root = os.fspath(data_dir or os.environ.get("TFDS_DATA_DIR") or "~/tensorflow_datasets")
    if "://" in root:
        raise InputError(
            f"Prepared data is mapped from a disk, so it cannot be in {root}. Name a local --data_dir or TFDS_DATA_DIR."
        )
    return Path(root).expanduser().absolute()


def source_path(source: PathLike) -> Path:
    """Returns `source` as a path. An empty one, usually an unset shell variable, must not mean `.`."""
    if not os.fspath(source):
        raise InputError("--source is empty. Pass a file or a folder.")
    return Path(source).expanduser()


@contextlib.contextmanager
def writing_to(root: Path) -> Iterator[None]:
    """Explains a full disk or a missing permission."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot prepare data in {root}: {error}. Put that right, or choose another --data_dir."
        ) from error


def _prefix(entry: Entry) -> str:
    return f"{entry.config or 'default'}-"


def _content_digest(source: Path, memos: Path, *, described: bool = False) -> str:
    """Hashes a source, or recalls its hash if no file has been touched since, as git's index does.

    The change time is part of the test because no program can set it back, unlike the modification time.
    A folder that may be `described` is hashed without its study.toml, so its samples are known again after an edit.
    """
    now = time.time_ns()
    files = files_on_disk(source)
    if described and source.is_dir():
        files = {name: file for name, file in files.items() if str(name).lower() != STUDY_FILE}
    stats = {str(name): file.stat() for name, file in files.items()}
    state = _digest({name: (s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino) for name, s in stats.items()})
    memo = memos / _digest(str(source.resolve()))
    with contextlib.suppress(OSError, ValueError):
        known_state, digest = json.loads(memo.read_text())
        if known_state == state:
            return digest

    digests = {}
    for name, file in files.items():
        try:
            with file.open("rb") as stream:
                digests[str(name)] = hashlib.file_digest(stream, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    digest = _digest(digests) if source.is_dir() else digests[source.name]
    if all(now - s.st_ctime_ns > _SETTLED_NS for s in stats.values()):
        with contextlib.suppress(OSError):  # Prepared data may be shared read-only.
            memos.mkdir(parents=True, exist_ok=True)
            memo.write_text(json.dumps([state, digest]))  # If cut short, it is not JSON, and is ignored.
    return digest


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()

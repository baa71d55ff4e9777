"""Writes files whole or not at all, on a disk or in a bucket, and reads them back."""

import contextlib
import csv
import hashlib
import io
import json
import re
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from harjax.errors import InputError
from harjax.storage import disks, locks
from harjax.storage.remote import uploads
from harjax.storage.remote.paths import BucketPath


def write_bytes(path: Path, content: bytes) -> None:
    """Replaces a file in one step, so that a kill never leaves half of it."""
    if isinstance(path, BucketPath):
        uploads.submit(path, lambda: upload(path, content), content)
    else:
        write_chunks(path, [content])


def upload(path: BucketPath, content: bytes | None) -> None:
    """Writes a file in a bucket now. None removes it."""
    locks.require_held(path)
    path.bucket.write(path.key, content)


@contextlib.contextmanager
def filling(folder: Path, last: str = "") -> Iterator[Path]:
    """Yields a local folder to write into. For a bucket its files are then uploaded, ending with the one `last`."""
    if not isinstance(folder, BucketPath):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="harjax-") as scratch:
        with disks.writing_to(local := Path(scratch)):
            yield local
        for file in sorted(files_below(local), key=lambda file: file.name == last):
            upload(folder / file.relative_to(local), file.read_bytes())


def write_chunks(path: Path, chunks: Iterable[bytes]) -> None:
    """As `write_bytes`, for a file on a disk that need not fit in memory."""
    locks.require_held(path)
    # A random name, since a process on another host may have the same process ID.
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.partial")
    with disks.writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.writelines(chunks)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def extend(path: Path, content: bytes) -> None:
    """Appends the part of `content` that a file lacks, for a reader that keeps the file open."""
    if isinstance(path, BucketPath):
        write_bytes(path, content)
        return
    with disks.writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write(content[file.tell() :])


def files_below(folder: Path) -> list[Path]:
    """Lists the files in a folder and in its subfolders. A missing folder has none."""
    if isinstance(folder, BucketPath):
        return [folder / name for name in folder.files()]
    return [path for path in folder.rglob("*") if path.is_file()]


def remove_drafts(path: Path) -> None:
    """Removes the unfinished copies of a file that killed processes left. Hold a lock around it."""
    for draft in path.parent.glob(f".{path.name}.*.partial"):
        draft.unlink()


def write_json(path: Path, value: Any) -> None:
    """Writes strict JSON."""
    write_bytes(path, (json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n").encode())


def read_json(path: Path) -> Any:
    """Reads a file that `write_json` wrote."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or use a new --workdir.") from error


def read_json_if_any(path: Path) -> Any:
    """As `read_json`, but returns None where there is no file."""
    try:
        return read_json(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def remove(path: Path) -> None:
    """Removes a file, if it is there."""
    if isinstance(path, BucketPath):
        upload(path, None)
    else:
        with disks.writing_to(path.parent):
            path.unlink(missing_ok=True)


def check_format(path: Path, version: int, known: int) -> None:
    """Refuses a file that a later release wrote."""
    if version > known:
        raise InputError(
            f"{path} has format version {version}, and this harjax reads up to {known}. Upgrade harjax."
        )


def write_csv(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], *, points: bool = False
) -> None:
    """Writes a UTF-8 table. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    With `points`, a whole float is written as 1.0. A long table needs that, or a reader that guesses a column's type
    from its first rows takes it for whole numbers.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows([_cell(value, points) for value in row] for row in rows)
    write_bytes(path, text.getvalue().encode())


def read_csv(path: Path) -> list[dict[str, str]]:
    """Reads the rows of a table that `write_csv` wrote. A missing file has none."""
    try:
        with path.open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))
    except FileNotFoundError:
        return []


def _cell(value: Any, points: bool = False) -> Any:
    if isinstance(value, float):
        text = f"{value:.9g}"
        return f"{text}.0" if points and text.lstrip("-").isdecimal() else text
    if isinstance(value, str):
        value = value.replace("\r", " ")  # The writer would leave it unquoted, to start a new row.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return value


def file_name(name: str) -> str:
    """Returns a name that is safe on any file system, and different for different names."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,40}", name):
        return name
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"

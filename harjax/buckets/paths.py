"""Turns what a user calls a file or a folder into a path, on a disk or in a bucket."""

import dataclasses
import fnmatch
import hashlib
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any, Self, cast

from harjax.buckets import uploads
from harjax.buckets.bucket import EXTRAS, Bucket, connect
from harjax.config.folders import cache_folder
from harjax.errors import InputError


def as_path(place: "str | os.PathLike | BucketPath") -> Path:
    """Returns a `Path`, or for `gs://` and `s3://` a `BucketPath` in its place. Other addresses are refused."""
    if isinstance(place, BucketPath):
        return cast(Path, place)
    text = os.fspath(place)
    # One slash too, which is what `Path("gs://bucket")` leaves.
    if not (address := re.match(r"(gs|s3)://?(.*)", text) or re.match(r"(.*?)://(.*)", text)):
        return Path(text)
    scheme, (bucket, _, key) = address[1], address[2].partition("/")
    if scheme not in EXTRAS:
        raise InputError(f"harjax cannot use {text}. Give a local path, gs://BUCKET/... or s3://BUCKET/...")
    if not re.fullmatch(r"[\w.-]+", bucket) or ".." in key.split("/"):
        raise InputError(
            f"{text} is no place in a bucket. Write it as {scheme}://BUCKET/FOLDER, without `..`."
        )
    return cast(Path, BucketPath(scheme, bucket, PurePosixPath("/", key.lstrip("/"))))


@dataclasses.dataclass(frozen=True, order=True)
class BucketPath:
    """The part of `Path` that names and reads. `storage/files.py` writes.

    It has no `__fspath__`, so code that would take it for a local path fails rather than make a folder `gs:`.
    """

    scheme: str
    bucket_name: str
    within: PurePosixPath

    @property
    def bucket(self) -> Bucket:
        return connect(self.scheme, self.bucket_name)

    @property
    def key(self) -> str:
        return str(self.within).removeprefix("/")

    @property
    def _prefix(self) -> str:
        return f"{self.key}/" if self.key else ""

    def __str__(self) -> str:
        return f"{self.scheme}://{self.bucket_name}/{self.key}".removesuffix("/")

    def _at(self, within: PurePosixPath) -> Self:
        return dataclasses.replace(self, within=within)

    def __truediv__(self, name: str | os.PathLike) -> Self:
        return self._at(self.within / name)

    @property
    def name(self) -> str:
        return self.within.name

    @property
    def suffix(self) -> str:
        return self.within.suffix

    @property
    def parent(self) -> Self:
        return self._at(self.within.parent)

    def with_name(self, name: str) -> Self:
        return self._at(self.within.with_name(name))

    def with_suffix(self, suffix: str) -> Self:
        return self._at(self.within.with_suffix(suffix))

    def resolve(self) -> Self:
        return self

    def relative_to(self, other: Self) -> PurePosixPath:
        return self.within.relative_to(other.within)

    def _namesakes(self) -> dict[str, str]:
        return self.bucket.list(self.key)

    def is_file(self) -> bool:
        return self.key in self._namesakes()

    def is_dir(self) -> bool:
        return self._prefix in self._namesakes() or not self.key

    def exists(self) -> bool:
        return not self._namesakes().keys().isdisjoint([self.key, self._prefix]) or not self.key

    def glob(self, pattern: str) -> Iterator[Self]:
        """As `Path.glob`, without `**`."""
        first, _, rest = pattern.partition("/")
        names = {key.removeprefix(self._prefix).rstrip("/") for key in self.bucket.list(self._prefix)}
        for name in fnmatch.filter(sorted(names - {""}), first):
            yield from (self / name).glob(rest) if rest else [self / name]

    def files(self) -> dict[str, str]:
        """Returns the version of every file below this folder, by its path within it."""
        found = self.bucket.list(self._prefix, recursive=True).items()
        return {key.removeprefix(self._prefix): version for key, version in found if not key.endswith("/")}

    def read_bytes(self) -> bytes:
        own = uploads.written(self)
        return self.bucket.read(self.key)[0] if own is None else own

    def read_text(self, encoding: str = "utf-8") -> str:
        return self.read_bytes().decode(encoding)

    def open(self, mode: str = "r", encoding: str = "utf-8", newline: str | None = None) -> IO[Any]:
        if mode not in ("r", "rb"):
            raise io.UnsupportedOperation(f"{self} is in a bucket, and opens only for reading.")
        content = io.BytesIO(self.read_bytes())
        return content if mode == "rb" else io.TextIOWrapper(content, encoding, newline=newline)

    def download(self, name: str, folder: Path) -> str:
        """Copies one of `files` to the same place in a local folder, and returns its version."""
        if name.startswith("/") or ".." in name.split("/"):
            raise InputError(f"{self}/{name} cannot be a file's name on a disk. Rename it.")
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("wb") as file:
            return self.bucket.download(self._prefix + name, file)


def on_disk(folder: Path) -> Path:
    """Returns a folder for files that must be local and can be made again: itself, or else one in the cache."""
    if not isinstance(folder, BucketPath):
        return folder
    return cache_folder() / "buckets" / hashlib.sha256(str(folder).encode()).hexdigest()[:16]

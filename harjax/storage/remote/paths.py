"""Turns what a user calls a file or a folder into a path, on a disk or in a bucket."""

import dataclasses
import hashlib
import io
import os
import re
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal, cast

from harjax.config.folders import cache_folder
from harjax.errors import InputError
from harjax.storage.remote import uploads
from harjax.storage.remote.bucket import Bucket, connect


def as_path(place: "str | os.PathLike | BucketPath") -> Path:
    """Returns a `Path`, or for `gs://` and `s3://` a `BucketPath` in its place. Other addresses are refused."""
    text = str(place) if isinstance(place, BucketPath) else os.fspath(place)
    # One slash is accepted too, since that is what `Path("gs://bucket")` leaves.
    address = re.fullmatch(r"(gs|s3)://?([\w.-]+)(?:/+(.*))?", text)
    if address and ".." not in text.split("/"):
        scheme, bucket, key = address.groups("")
        return cast(Path, BucketPath(f"{scheme}://{bucket}", PurePosixPath("/", key)))
    if re.match(r"(gs|s3):/|.*://", text):
        raise InputError(
            f"harjax cannot use {text}. Give a local path, gs://BUCKET/FOLDER or s3://BUCKET/FOLDER, without `..`."
        )
    return Path(text)


@dataclasses.dataclass(frozen=True, order=True)
class BucketPath:
    """The methods of `Path` that name and read files. `storage/files.py` writes them.

    It has no `__fspath__`, so code that mistakes it for a local path fails, and does not make a folder `gs:`.
    """

    bucket_url: str
    within: PurePosixPath

    @property
    def bucket(self) -> Bucket:
        return connect(self.bucket_url)

    @property
    def key(self) -> str:
        return str(self.within)[1:]

    def __str__(self) -> str:
        return f"{self.bucket_url}{self.within}".removesuffix("/")

    def __truediv__(self, name: str | os.PathLike) -> "BucketPath":
        return BucketPath(self.bucket_url, self.within / name)

    @property
    def name(self) -> str:
        return self.within.name

    @property
    def suffix(self) -> str:
        return self.within.suffix

    @property
    def parent(self) -> "BucketPath":
        return self / self.within.parent

    def with_name(self, name: str) -> "BucketPath":
        return self.parent / name

    def with_suffix(self, suffix: str) -> "BucketPath":
        return self / self.within.with_suffix(suffix)

    def resolve(self) -> "BucketPath":
        return self

    def relative_to(self, other: "BucketPath") -> PurePosixPath:
        return self.within.relative_to(other.within)

    def is_file(self) -> bool:
        return self.key != "" and self.bucket.read(self.key, slice(0, 0)).state == "value"

    def is_dir(self) -> bool:
        return not self.key or bool(self.files())

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    def files(self) -> list[str]:
        """Lists every file below this folder, by its path within it."""
        # Consoles mark a folder with an empty object whose name ends in a slash.
        names = [name for name in self.bucket.list(self.key and f"{self.key}/") if name.rpartition("/")[2]]
        for name in names:
            if {"", ".", ".."} & set(name.split("/")):
                raise InputError(f"{self}/{name} cannot be a file's name on a disk. Rename it.")
        return names

    def glob(self, pattern: str) -> list["BucketPath"]:
        """As `Path.glob`, without `**`."""
        depth = len(pattern.split("/"))
        paths = {PurePosixPath(*name.split("/")[:depth]) for name in self.files()}
        return [self / path for path in sorted(paths) if path.match(pattern)]

    def read_bytes(self) -> bytes:
        if (pending := uploads.written(self)) is not None:
            return pending
        stored = self.bucket.read(self.key)
        if stored.state == "missing":
            raise FileNotFoundError(f"{self} does not exist.")
        return stored.value

    def read_text(self, encoding: str = "utf-8") -> str:
        return self.read_bytes().decode(encoding)

    def open(self, mode: Literal["r", "rb"] = "r", **text_options: Any) -> IO[Any]:
        if mode not in ("r", "rb"):
            raise io.UnsupportedOperation(f"{self} is in a bucket, and opens only for reading.")
        content = io.BytesIO(self.read_bytes())
        return content if mode == "rb" else io.TextIOWrapper(content, **text_options)


def on_disk(folder: Path) -> Path:
    """Returns a local folder for files that can be made again: the folder itself, or for a bucket one in the cache."""
    return cache_folder() / "buckets" / digest(folder) if isinstance(folder, BucketPath) else folder


def digest(path: BucketPath) -> str:
    """Returns a short name that stands for a bucket's path on a disk."""
    return hashlib.sha256(str(path).encode()).hexdigest()[:16]

"""Files, folders and archives within archives, seen as one flat list of files."""

import contextlib
import dataclasses
import functools
import gzip
import io
import itertools
import lzma
import os
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING

from datasets_builders.errors import InputError

if TYPE_CHECKING:
    import polars as pl

MAX_NESTING = 3
MAX_FILES = 200_000
# Sensor text shrinks about fourfold, so an archive that grows past both of these is not sensor data.
MAX_GROWTH = 100
FREE_GROWTH_BYTES = 2**30
MAX_WHOLE_FILE_BYTES = 2**32

_TAR_SUFFIXES = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
_UNREADABLE = (
    OSError,
    EOFError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


@dataclasses.dataclass(frozen=True)
class File:
    """A file on disk or in an archive. Its `path` starts at the source and treats archives as folders.

    One that was decoded into typed columns has a `table`, and its content is only the first rows of that, as CSV.
    """

    path: PurePosixPath
    size: int
    _open: Callable[[], IO[bytes]]
    table: Callable[[], "pl.DataFrame"] | None = None

    def __str__(self) -> str:
        return str(self.path)

    @contextlib.contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        """Yields the content as a stream, and explains any failure to read it."""
        with _reading(self.path), self._open() as stream:
            yield stream

    def blocks(self, size: int = 2**20) -> Iterator[bytes]:
        """Yields the content a piece at a time."""
        with self.opened() as stream:
            while block := stream.read(size):
                yield block

    def read(self) -> bytes:
        """Returns the whole content."""
        if self.size > MAX_WHOLE_FILE_BYTES:
            raise InputError(f"{self} is larger than {MAX_WHOLE_FILE_BYTES >> 30} GiB. Split it into files.")
        with self.opened() as stream:
            return stream.read()


@dataclasses.dataclass(frozen=True)
class Source:
    """Everything under the path that the user passed, sorted.

    `faults` has the archives within it that would not open, if it was opened with `tolerant`.
    """

    path: Path
    files: tuple[File, ...]
    faults: Mapping[PurePosixPath, InputError] = dataclasses.field(default_factory=dict)

    def matching(self, pattern: str) -> list[File]:
        """Returns the files whose path ends in the regular expression `pattern`, in any letter case."""
        ending = re.compile(f"(?:^|/)(?:{pattern})$", re.IGNORECASE)
        return [file for file in self.files if ending.search(str(file))]

    def one(self, name: str, expected: str) -> File:
        """Returns the only file called `name`; `expected` tells the user what the source should have been."""
        found = self.matching(re.escape(name))
        if not found:
            raise InputError(f"{self.path} holds no {name}. --source should be {expected}.")
        if len(found) > 1:
            raise InputError(f"{self.path} holds both {found[0]} and {found[1]}. Point --source at one copy.")
        return found[0]

    def beside(self, file: File, name: str) -> File | None:
        """Returns the file called `name` in the folder of `file`."""
        return next((f for f in self.matching(re.escape(name)) if f.path.parent == file.path.parent), None)


def without_archive_suffix(name: str) -> str:
    """Returns what an archive would be called as a folder."""
    return next((name[: -len(end)] for end in (".zip", *_TAR_SUFFIXES) if name.lower().endswith(end)), name)


def growth_limit(size: int) -> int:
    """Returns the bytes that a file of `size` may unpack to."""
    return max(FREE_GROWTH_BYTES, MAX_GROWTH * size)


def too_large(file: File) -> InputError:
    return InputError(f"{file} unpacks to over {MAX_GROWTH} times its size. If you trust it, save it as CSV.")


def check_growth(file: File, unpacked_bytes: float) -> None:
    """Refuses a file that would unpack to more than it may."""
    if unpacked_bytes > growth_limit(file.size):
        raise too_large(file)


def zip_in(file: File) -> zipfile.ZipFile:
    """Opens a format that is a zip within, such as .npz, if it keeps to the limit of growth."""
    with _reading(file.path):
        archive = zipfile.ZipFile(io.BytesIO(file.read()))
    check_growth(file, sum(member.file_size for member in archive.infolist()))
    return archive


def files_on_disk(path: Path) -> dict[PurePosixPath, Path]:
    """Returns the file `path` or the files below it by relative name, without hidden files and workdirs."""
    with _reading(path):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check --source.")
        found = {}
        for file in _walk(path, ()) if path.is_dir() else [path]:
            if not file.is_file():
                raise InputError(f"{file} is a broken link, a pipe or a device. --source takes plain files.")
            found[PurePosixPath(file.relative_to(path) if file != path else file.name)] = file
            _check_count(path, len(found))
        return found


@contextlib.contextmanager
def open_source(path: Path, *, tolerant: bool = False) -> Iterator[Source]:
    """Lists `path`, looking into archives. The files can be read until the context ends."""
    with tempfile.TemporaryDirectory(prefix="datasets_builders-") as scratch:
        files: list[File] = []
        faults: dict[PurePosixPath, InputError] = {}
        # A study may hold more zips than a process may have files open.
        open_zip = functools.lru_cache(maxsize=8)(zipfile.ZipFile)
        for name, file in files_on_disk(path).items():
            unpacker = _Unpacker(name, file.stat().st_size, Path(scratch), open_zip)
            before = len(files)
            try:
                files += itertools.islice(unpacker.expand(file_at(name, file), file, depth=0), MAX_FILES + 1)
            except InputError as error:
                if not (tolerant and path.is_dir()):
                    raise
                faults[name] = error
                del files[before:]
            _check_count(path, len(files))
        try:
            yield Source(path, tuple(sorted(files, key=lambda file: file.path)), faults)
        finally:
            open_zip.cache_clear()


class _Unpacker:
    """Expands one file on disk within the limits of nesting and growth."""

    def __init__(
        self, name: PurePosixPath, size: int, scratch: Path, open_zip: Callable[[Path], zipfile.ZipFile]
    ) -> None:
        self._name, self._scratch, self._open_zip = name, scratch, open_zip
        self._bytes_left = growth_limit(size)

    def expand(self, file: File, on_disk: Path | None, depth: int) -> Iterator[File]:
        """Yields `file`, or what it holds if it is an archive."""
        name = file.path.name.lower()
        if name.endswith(_TAR_SUFFIXES):
            members = self._tar_members
        elif name.endswith(".zip"):
            members = self._zip_members
        elif name.endswith(".gz"):
            members = self._gzip_members
        else:
            yield file
            return
        if depth == MAX_NESTING:
            raise InputError(f"{file} is nested more than {MAX_NESTING} archives deep. Unpack it first.")
        with file.opened() as stream:
            for member, copy in members(file.path, on_disk or self._copy(stream)):
                yield from self.expand(member, copy, depth + 1)

    def _zip_members(self, name: PurePosixPath, archive: Path) -> Iterator[tuple[File, Path | None]]:
        def open_member(info: zipfile.ZipInfo) -> IO[bytes]:
            return self._open_zip(archive).open(info)

        for info in self._open_zip(archive).infolist():
            path = self._admit(name, _zip_name(info), info.file_size)
            if path and not info.is_dir():
                yield File(path, info.file_size, functools.partial(open_member, info)), None

    def _tar_members(self, name: PurePosixPath, archive: Path) -> Iterator[tuple[File, Path | None]]:
        # A compressed tar can only be read in order, so its files are copied out, under names of our own.
        with tarfile.open(archive) as tar:
            for info in tar:
                path = self._admit(name, info.name, info.size)
                if path and (info.issym() or info.islnk()):
                    raise InputError(
                        f"{path} is a link, which could point outside the archive. Unpack it first."
                    )
                if path and (stream := tar.extractfile(info)):
                    copy = self._copy(stream)
                    yield file_at(path, copy), copy

    def _gzip_members(self, name: PurePosixPath, archive: Path) -> Iterator[tuple[File, Path | None]]:
        with gzip.open(archive) as stream:
            copy = self._copy(stream, counted=True)
        yield file_at(name.with_suffix(""), copy), copy

    def _admit(self, archive: PurePosixPath, name: str, size: int) -> PurePosixPath | None:
        """Returns a member's path, or None for the clutter that operating systems add."""
        path = PurePosixPath(name.replace("\\", "/"))
        if path.is_absolute() or ".." in path.parts or re.match(r"[A-Za-z]:/", str(path)):
            raise InputError(f"{archive} has a member that points outside it: {name!r}. Get a clean copy.")
        self._spend(size)
        return None if any(map(_is_clutter, path.parts)) else archive / path

    def _spend(self, size: int) -> None:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise InputError(
                f"{self._name} unpacks to over {MAX_GROWTH} times its size. If you trust it, unpack it."
            )

    def _copy(self, stream: IO[bytes] | gzip.GzipFile, *, counted: bool = False) -> Path:
        """Saves a stream. It is `counted` against the limit if nothing told its size beforehand."""
        with tempfile.NamedTemporaryFile(dir=self._scratch, delete=False) as copy:
            while block := stream.read(2**20):
                self._spend(copy.write(block) * counted)
        return Path(copy.name)


def _zip_name(info: zipfile.ZipInfo) -> str:
    """Returns a member's name. macOS and Info-ZIP write UTF-8 without setting the flag that says so."""
    try:
        return info.filename if info.flag_bits & 0x800 else info.filename.encode("cp437").decode()
    except UnicodeError:
        return info.filename


def _walk(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    if folder.resolve() in above:
        raise InputError(f"{folder} is a link to a folder that contains it. Remove the link.")
    for child in sorted(folder.iterdir()):
        if not (_is_clutter(child.name) or _is_workdir(child)):
            yield from _walk(child, (*above, folder.resolve())) if child.is_dir() else [child]


def file_at(name: PurePosixPath, file: Path) -> File:
    """Returns a file on disk, under the name that it has in a source."""
    return File(name, file.stat().st_size, lambda: file.open("rb"))


def _is_clutter(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower() in ("__macosx", "thumbs.db", "desktop.ini")


def _is_workdir(path: Path) -> bool:
    """Tells the folder of a run, which may have been put among the recordings."""
    return (config := path / "config.json").is_file() and b'"format_version"' in config.read_bytes()


def _check_count(source: Path, files: int) -> None:
    if files > MAX_FILES:
        raise InputError(f"{source} holds more than {MAX_FILES:,} files. Point --source at the data alone.")


@contextlib.contextmanager
def _reading(name: os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {error.filename or name}: {error.strerror}.") from error
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise InputError(f"{name} is truncated, damaged or locked ({cause}). Get a new copy.") from error

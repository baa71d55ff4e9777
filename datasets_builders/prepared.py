"""Datasets by name. Opening prepared data needs NumPy alone; readers are imported when there is work."""

import contextlib
import dataclasses
import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from datasets_builders import registry
from datasets_builders.options import ReadOptions
from datasets_builders.schema import Windows
from datasets_builders.storage.columns import open_windows
from datasets_builders.storage.disk import bytes_in, remove_copy
from datasets_builders.storage.location import PathLike, locate, prepared_copies

if TYPE_CHECKING:
    from datasets_builders.storage.base import WindowBuilder


@dataclasses.dataclass(frozen=True)
class Listing:
    """One line of the catalogue.

    Attributes:
        name: What to pass to `load`.
        summary: What the dataset holds.
        obtain: `built in`, `download` or `needs --source`.
        prepared: Prepared copies, one for each source and set of options.
        disk_bytes: The room that they take.
    """

    name: str
    summary: str
    obtain: str
    prepared: int
    disk_bytes: int = 0


def load(
    name: str,
    *,
    source: PathLike | None = None,
    data_dir: PathLike | None = None,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
) -> Windows:
    """Opens a dataset, preparing it first if this source has not been read with these options.

    Args:
        name: A TFDS name with an optional config, such as `uci_har` or `unimib/af17`.
        source: The original archive, folder or file. Without it, a dataset that can be downloaded is.
        data_dir: Where prepared data is kept; by default `TFDS_DATA_DIR`, else `~/tensorflow_datasets`.
        options: How to read and cut the source.

    Raises:
        InputError: The name, the source or an option cannot be used.
    """
    entry = registry.find(name)
    location = locate(entry, source, data_dir, options)
    folder = location.folder
    if not folder.exists():
        folder = _prepared(entry, source, location.root, options)
    windows = dataclasses.replace(open_windows(folder), source=f"{name}@{location.content[:12]}")
    if "layout" in entry.options and windows.file is None:
        advice = f"`harjax datasets --remove={entry.name}` has it made again"
        note = f"An earlier release prepared this copy, so predictions cannot name their files. {advice}."
        windows = dataclasses.replace(windows, notes=(*windows.notes, note))
    return windows


def _prepared(entry: registry.Entry, source: PathLike | None, root: Path, options: ReadOptions) -> Path:
    """Returns a new copy, or the newest of an earlier revision if nothing in it has been corrected since."""
    revisions = (dataclasses.replace(entry, revision=number) for number in range(entry.revision, 0, -1))
    folders = [locate(revision, source, root, options).folder for revision in revisions]
    earlier = next(filter(Path.exists, folders), folders[0])
    checked = earlier / f"as_in_revision_{entry.revision}"
    if checked.exists():
        return earlier

    builder = builder_of(entry, source, root, options)
    if earlier.exists() and builder.still_gives(open_windows(earlier)):
        with contextlib.suppress(OSError):  # Prepared data may be shared read-only.
            checked.touch()
        return earlier
    builder.download_and_prepare()
    return Path(builder.data_dir)  # Not where it was sought, if the source was edited a moment ago.


def builder_of(
    entry: registry.Entry, source: PathLike | None, data_dir: PathLike | None, options: ReadOptions
) -> "WindowBuilder":
    """Imports a dataset's reader, and TFDS with it."""
    import tensorflow_datasets as tfds

    importlib.import_module(entry.module)
    return tfds.builder_cls(entry.dataset)(
        config=entry.config or None, source=source, data_dir=data_dir, options=options
    )


def catalogue(data_dir: PathLike | None = None) -> list[Listing]:
    """Lists every dataset and config; a dataset's default config comes first."""
    return [
        Listing(
            entry.name,
            entry.summary,
            "download" if entry.download else "needs --source" if entry.source else "built in",
            len(copies := prepared_copies(entry, data_dir)),
            bytes_in(copies),
        )
        for entry in registry.ENTRIES
    ]


def remove(names: Sequence[str], data_dir: PathLike | None = None) -> tuple[int, int]:
    """Removes the prepared copies of datasets, and returns their number and their bytes.

    A name without a config means all of its configs, and `all` every dataset. Sources and downloads stay.
    """
    for name in set(names) - {"all"}:
        registry.find(name)
    entries = [entry for entry in registry.ENTRIES if {"all", entry.name, entry.dataset} & set(names)]
    copies = [folder for entry in entries for folder in prepared_copies(entry, data_dir)]
    size = bytes_in(copies)
    for folder in copies:
        remove_copy(folder)
    return len(copies), size

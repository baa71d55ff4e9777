"""The TFDS builder that every dataset extends with one method, `read`."""

import abc
import contextlib
import dataclasses
import functools
import logging
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.core.dataset_builder import FileReaderBuilder

from datasets_builders import registry
from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions, given
from datasets_builders.reading.archives import Source, open_source
from datasets_builders.reading.notes import Notes
from datasets_builders.schema import Schema, Windows
from datasets_builders.signals.takes import Take
from datasets_builders.storage import locks, records
from datasets_builders.storage.columns import MANIFEST, Batch, open_windows, write_windows
from datasets_builders.storage.download import fetch
from datasets_builders.storage.location import (
    TFDS_VERSION,
    PathLike,
    locate,
    lock_of,
    source_path,
    writing_to,
)

Reading = tuple[Schema, Iterable[Batch]]

_FORMAT = tfds.core.FileFormat.ARRAY_RECORD
_log = logging.getLogger("datasets_builders")


def configs(dataset: str) -> list[tfds.core.BuilderConfig]:
    """Returns the `BUILDER_CONFIGS` of a dataset in the registry."""
    entries = [entry for entry in registry.ENTRIES if entry.dataset == dataset]
    return [tfds.core.BuilderConfig(name=entry.config, description=entry.summary) for entry in entries]


class _OfflineInfo(tfds.core.DatasetInfo):
    def initialize_from_bucket(self) -> None:
        """Does nothing, where TFDS would ask Google Cloud Storage about a dataset of this name."""


class WindowBuilder(FileReaderBuilder):
    """Writes a dataset's windows twice: as .npy columns to map, and as ArrayRecord files for TFDS.

    `info.features` and `info.metadata` depend on the source, so they are known once the data is prepared.

    Args:
        source: The original archive, folder or file.
        options: How to read and cut it.
        **kwargs: Fields of `ReadOptions` one by one, and the arguments of any TFDS builder.
    """

    VERSION = tfds.core.Version(TFDS_VERSION)

    def __init__(
        self, *, source: PathLike | None = None, options: ReadOptions | None = None, **kwargs: Any
    ) -> None:
        chosen = {f.name: kwargs.pop(f.name) for f in dataclasses.fields(ReadOptions) if f.name in kwargs}
        self.options = ReadOptions(**given(options or ReadOptions()) | chosen)
        self._source = source
        if isinstance(kwargs.get("config"), int):  # TFDS parses the config in "wisdm/2019" as a number.
            kwargs["config"] = str(kwargs["config"])
        _check_format(kwargs.pop("file_format", None))
        super().__init__(file_format=_FORMAT, **kwargs)
        self._original_state.update(source=source, options=self.options)

    @abc.abstractmethod
    def read(self, source: Source, notes: Notes) -> Reading:
        """Returns the schema and the windows, in recording order."""

    def read_takes(self, source: Source) -> tuple[Schema, list[Take]]:
        """Returns the recordings whole, for a dataset whose entry is `continuous`."""
        raise NotImplementedError(f"{self.entry.name} has no continuous recordings.")

    def takes(self) -> tuple[Schema, list[Take]]:
        """Opens the source for `read_takes`. They are not stored."""
        with self._opened_source() as source:
            return self.read_takes(source)

    @property
    def entry(self) -> registry.Entry:
        """The registry's entry for this dataset and config."""
        return registry.find(f"{self.name}/{self.builder_config.name}" if self.builder_config else self.name)

    def still_gives(self, windows: Windows) -> bool:
        """Reads the source without storing it, and tells whether an earlier copy has the same windows."""
        with self._opened_source() as source:
            schema, batches = self.read(source, Notes())
            rows = slice(0, 0)
            for batch in batches if schema == windows.schema else ():
                rows = slice(rows.stop, rows.stop + len(batch.signal))
                if not np.array_equal(batch.signal, windows.signal[rows]) or not all(
                    np.all(getattr(batch, name) == getattr(windows, name)[rows])
                    for name in ("label", "subject", "recording")
                ):
                    return False
        return rows.stop == len(windows)

    def download_and_prepare(self, *, download_config: Any = None, **kwargs: Any) -> None:
        """Prepares the data, once however many processes ask. It appears whole or not at all."""
        _check_format(kwargs.pop("file_format", None))
        config = dataclasses.replace(
            download_config or tfds.download.DownloadConfig(), try_download_gcs=False
        )
        folder = self._location.folder
        if not folder.exists() or config.download_mode.overwrite_dataset:
            with (
                writing_to(self._location.root),
                _locked(lock_of(folder)),
            ):
                # The lock is ours, so any draft is that of a process that was killed.
                for draft in folder.parent.glob("*incomplete*"):
                    shutil.rmtree(draft)
                super().download_and_prepare(download_config=config, **kwargs)
        self._refresh_info()
        self.info.read_from_directory(folder)
        if not self.info.splits and not records.fault():
            with writing_to(self._location.root), _locked(lock_of(folder)):
                self._write_records(folder)
                self.info.write_to_directory(folder)

    @functools.cached_property
    def info(self) -> tfds.core.DatasetInfo:
        """As in TFDS, but replaceable, because reading the source settles the features."""
        return self._info()

    def _build_data_dir(self, given_data_dir: str | None) -> tuple[str, str]:
        self._location = locate(self.entry, self._source, given_data_dir, self.options)
        return str(self._location.root), str(self._location.folder)

    def _info(self) -> tfds.core.DatasetInfo:
        if not (Path(self.data_dir) / MANIFEST).exists():
            return _OfflineInfo(builder=self, description=self.entry.summary)
        windows = open_windows(Path(self.data_dir))
        return _OfflineInfo(
            builder=self,
            description=self.entry.summary,
            features=records.features(windows),
            supervised_keys=("signal", "label"),
            metadata=tfds.core.MetadataDict(dataclasses.asdict(windows.schema), notes=windows.notes),
            disable_shuffling=True,
        )

    def _refresh_info(self) -> None:
        self.info = self._info()
        self.info.set_file_format(_FORMAT)

    def _download_and_prepare(self, dl_manager: Any, download_config: Any = None) -> None:
        draft, root, notes = Path(self.data_dir), self._location.root, Notes()
        with self._opened_source() as source:
            write_windows(draft, *self.read(source, notes), notes, self._location.fingerprint)
        if locate(self.entry, self._source, root, self.options) != self._location:
            raise InputError(f"{self._source} changed while it was being read. Run the command again.")
        self._refresh_info()
        if fault := records.fault():
            _log.warning(
                "ArrayRecord does not import (%s). harjax needs none, but TFDS cannot read this copy "
                "until array-record is installed again.",
                fault,
            )
        else:
            self._write_records(draft)

    def _write_records(self, folder: Path) -> None:
        windows = open_windows(folder)
        splits = [
            records.write_split(windows, folder, self.name, str(name)) for name in np.unique(windows.split)
        ]
        self.info.set_splits(tfds.core.SplitDict(splits))

    def _opened_source(self) -> contextlib.AbstractContextManager[Source]:
        if self._source is not None:
            return open_source(source_path(self._source))
        if self.entry.download:
            return open_source(fetch(self.entry.download, self._location.root / "downloads"))
        return contextlib.nullcontext(Source(Path(), ()))

    def _log_download_bytes(self) -> None:
        _log.info("Preparing %s in %s", self.entry.name, self.data_dir)

    def _log_download_done(self) -> None:
        _log.info("Prepared %s windows of %s", f"{len(open_windows(Path(self.data_dir))):,}", self.entry.name)


def _check_format(file_format: Any) -> None:
    if file_format and tfds.core.FileFormat.from_value(file_format) != _FORMAT:
        raise InputError(f"These datasets are stored as ArrayRecord. Leave out file_format={file_format!r}.")


def _locked(path: Path) -> contextlib.ExitStack:
    stack = contextlib.ExitStack()
    try:
        stack.enter_context(locks.held(path, wait=False, patient=False))
    except filelock.Timeout:
        _log.info("Waiting for another process that is preparing the same data")
        stack.enter_context(locks.held(path, wait=True))
    return stack

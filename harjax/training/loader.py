"""Brings windows to the devices: all at once if they fit, and otherwise streamed, one chunk ahead of the work."""

import functools
import hashlib
import logging
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np

import harjax
from datasets_builders.schema import Windows
from harjax.data.rows import even_chunks, take
from harjax.hardware import compiler, memory
from harjax.hardware.devices import Placement
from harjax.models.architecture import Architecture
from harjax.storage import files
from harjax.storage.locks import locked
from harjax.storage.remote.paths import on_disk
from harjax.training import layout
from harjax.training.layout import Data
from harjax.training.program import Program
from harjax.training.step import NO_WINDOW

log = logging.getLogger(__name__)

# Data stays on the devices if it takes less than this share of their memory.
RESIDENT_SHARE = 0.25
_CHUNK_BYTES = 32 << 20
_FEATURE_ROWS = 256


class DataLoader:
    """A dataset as a program reads it. Programs with the same `reading` can share one, from any thread.

    Streaming serves the same batches as resident data would, so the choice changes no result.
    """

    def __init__(self, windows: Windows, program: Program, memory_bytes: int, scratch: Path) -> None:
        self.windows, self._program = windows, program
        self._budget = int(RESIDENT_SHARE * memory.for_data(memory_bytes))
        self._window_bytes = layout.window_bytes(program, jax.default_backend())
        size = len(windows) * self._window_bytes
        self.streams = size > self._budget
        if self.streams:
            log.info("Streaming %.2f GB of data, as it is over a quarter of the memory.", size / 1e9)
        self._values = self._precompute(on_disk(scratch)) if program.precomputed else windows.signal
        self._resident: dict[tuple[jax.Device, ...], Data] = {}
        self._shared_by_cores: Data | None = None
        self._moments: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._lock, self._moments_lock = threading.Lock(), threading.Lock()

    @staticmethod
    def reading(program: Program) -> tuple:
        """Returns everything about a program that its loader depends on."""
        architecture = program.architecture
        return architecture.recipe, bool(architecture.settings.columns), program.precomputed

    def _length(self, rows: np.ndarray) -> np.ndarray | None:
        return None if self.windows.length is None else self.windows.length[rows]

    def _data(self, rows: np.ndarray) -> Data:
        values = layout.as_rows(self._program, take(self._values, rows), jax.default_backend())
        return Data(values, np.maximum(self.windows.label[rows], 0), self._length(rows))

    def _features(self, rows: np.ndarray) -> np.ndarray:
        """Computes [windows, columns, steps, features]."""
        extract = _compiled_features(self._program.architecture)
        return np.asarray(extract(take(self.windows.signal, rows), self._length(rows))).swapaxes(0, 1)

    def _precompute(self, scratch: Path) -> np.ndarray:
        """Computes every window's features, into a file if they are to be streamed."""
        architecture, count = self._program.architecture, len(self.windows)
        chunks = (self._features(rows)[:real] for rows, real in even_chunks(np.arange(count), _FEATURE_ROWS))
        if not self.streams:
            return np.concatenate(list(chunks))
        shape = (count, len(architecture.columns), *architecture.input_shape)
        key = repr((harjax.__version__, self.windows.fingerprint, shape, architecture.recipe))
        path = scratch / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.float32"
        with locked(scratch, wait=True, name=path.stem):  # The first process computes them for all.
            if not path.exists():
                files.remove_drafts(path)
                log.info("Computing features once, into %s", path)
                files.write_chunks(path, map(np.ndarray.tobytes, chunks))
        return np.memmap(path, np.float32, "r", shape=shape)

    def moments(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the mean and standard deviation of the features over `rows`, each [columns, features]."""
        key = hashlib.sha256(rows.tobytes()).digest()
        with self._moments_lock:  # A sweep's jobs start together, and the first measures for all.
            if key not in self._moments:
                self._moments[key] = self._measure(rows)
            return self._moments[key]

    def _measure(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, mean, squares = 0, np.zeros(()), np.zeros(())
        for chunk, real in even_chunks(rows, _FEATURE_ROWS):
            values = (take(self._values, chunk) if self._program.precomputed else self._features(chunk))[
                :real
            ]
            values = values.transpose(1, 3, 0, 2)
            if (length := self._length(chunk[:real])) is not None:
                values = values[..., np.arange(values.shape[3]) < length[:, None]]
            samples = np.ascontiguousarray(values.reshape(*values.shape[:2], -1))
            # Chan's update. A plain sum of squares would cancel for a nearly constant feature such as pressure.
            added, shift = samples.shape[2], samples.mean(axis=2, dtype=np.float64) - mean
            squares = squares + added * samples.var(axis=2) + shift**2 * count * added / (count + added)
            count += added
            mean = mean + shift * added / count
        deviation = np.sqrt(squares / count)
        deviation[deviation <= 1e-6 * np.maximum(abs(mean), 1e-6)] = 1  # Of a constant feature.
        return mean.astype(np.float32), deviation.astype(np.float32)

    def _resident_on(self, placement: Placement) -> Data:
        """Keeps one copy on each accelerator, and one for all the cores of a CPU."""
        devices = placement.devices
        with self._lock:
            if devices not in self._resident:
                self._resident = {
                    others: data for others, data in self._resident.items() if set(devices).isdisjoint(others)
                }
                whole = self._shared_by_cores or self._data(np.arange(len(self.windows)))
                self._shared_by_cores = whole if devices[0].platform == "cpu" else None
                self._resident[devices] = placement.replicate(whole)
            return self._resident[devices]

    def chunks(
        self, batches: np.ndarray, start: int, stop: int, placement: Placement
    ) -> Iterator[tuple[Data, np.ndarray, int]]:
        """Covers the steps from `start` to `stop` of `batches`, which is [members, steps, batch] of rows.

        Yields:
            Data on the devices, the batches of some steps as rows of that data, and the first of those steps.
        """
        if not self.streams:
            yield self._resident_on(placement), batches, 0
            return
        steps = max(1, min(_CHUNK_BYTES, self._budget // 4) // (batches[:, 0].size * self._window_bytes))
        batches = np.pad(batches, ((0, 0), (0, steps), (0, 0)), constant_values=NO_WINDOW)

        def read(first: int) -> tuple[Data, np.ndarray]:
            rows = batches[:, first : first + steps]
            places = np.arange(rows.size, dtype=np.int32).reshape(rows.shape)
            return self._data(np.maximum(rows.ravel(), 0)), np.where(rows == NO_WINDOW, rows, places)

        with ThreadPoolExecutor(1) as reader:
            ahead = reader.submit(read, start)
            for first in range(start, stop, steps):
                data, places = ahead.result()
                if first + steps < stop:
                    ahead = reader.submit(read, first + steps)
                yield placement.replicate(data), places, first


@functools.lru_cache(maxsize=8)
def _compiled_features(architecture: Architecture) -> jax.stages.Wrapped:
    return compiler.jit(architecture.all_features)

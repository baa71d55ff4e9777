"""Brings windows to the devices: all at once if they fit, and otherwise a chunk ahead of the work."""

import functools
import hashlib
import logging
import math
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import harjax
from datasets_builders.schema import Windows
from harjax.buckets.paths import on_disk
from harjax.data.rows import even_chunks, take
from harjax.hardware import memory
from harjax.hardware.compiler import SAFE_FFT
from harjax.hardware.devices import Placement
from harjax.models.architecture import Architecture
from harjax.storage import files
from harjax.storage.locks import locked
from harjax.training import layout
from harjax.training.layout import Data
from harjax.training.program import Program
from harjax.training.step import NO_WINDOW

log = logging.getLogger(__name__)

# Data stays on the devices if it takes less than this share of their memory.
RESIDENT_SHARE = 0.25
_CHUNK_BYTES = 32 << 20
_FEATURE_ROWS = 256


class Chunk(NamedTuple):
    """Data for the steps from `first` on, and each member's batches as rows of that data."""

    data: Data
    batches: np.ndarray
    first: int


class DataLoader:
    """A dataset as a program reads it. Programs with the same `reading` can share one, from any thread.

    Streaming serves the very batches that resident data would, so the choice changes no result.
    """

    def __init__(self, windows: Windows, program: Program, memory_bytes: int, scratch: Path) -> None:
        self.windows = windows
        self._program = program
        self._budget = int(RESIDENT_SHARE * memory.for_data(memory_bytes))
        self._values = self._features_once(on_disk(scratch)) if program.precomputed else windows.signal
        self._resident: dict[tuple[jax.Device, ...], Data] = {}
        self._shared_by_cores: Data | None = None
        self._moments: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._turn = threading.Lock()
        self._platform = jax.default_backend()
        self._window_bytes = 4 * math.prod(layout.shape_of(program, 1, self._platform))
        size = len(windows) * self._window_bytes
        self.streams = size > self._budget
        if self.streams:
            log.info("Streaming %.2f GB of data, as it is over a quarter of the memory.", size / 1e9)

    @staticmethod
    def reading(program: Program) -> tuple:
        """Returns all that a loader takes from a program."""
        architecture = program.architecture
        return architecture.recipe, bool(architecture.settings.columns), program.precomputed

    def _data(self, rows: np.ndarray) -> Data:
        length = None if self.windows.length is None else self.windows.length[rows]
        values = layout.as_rows(self._program, take(self._values, rows), self._platform)
        return Data(values, np.maximum(self.windows.label[rows], 0), length)

    def _raw_features(self, function: jax.stages.Wrapped, rows: np.ndarray) -> jax.Array:
        length = None if self.windows.length is None else self.windows.length[rows]
        return function(take(self.windows.signal, rows), length)

    def _features_once(self, scratch: Path) -> np.ndarray:
        architecture, count = self._program.architecture, len(self.windows)
        shape = (count, len(architecture.columns), *architecture.input_shape)
        compute = _all_features(architecture)
        chunks = (
            np.asarray(self._raw_features(compute, rows)).swapaxes(0, 1)[:real]
            for rows, real in even_chunks(np.arange(count), _FEATURE_ROWS)
        )
        if 4 * np.prod(shape) <= self._budget:
            return np.concatenate(list(chunks))
        identity = repr((harjax.__version__, self.windows.fingerprint, shape, architecture.recipe))
        path = scratch / f"{hashlib.sha256(identity.encode()).hexdigest()[:16]}.float32"
        with locked(scratch, wait=True, name=path.stem):  # The first process to come computes them for all.
            if not path.exists():
                files.remove_drafts(path)
                log.info("Computing features once, into %s", path)
                files.write_chunks(path, (chunk.tobytes() for chunk in chunks))
        return np.memmap(path, np.float32, "r", shape=shape)

    def moments(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the mean and deviation of each column's features over `rows`, each [columns, features]."""
        key = hashlib.sha256(rows.tobytes()).digest()
        if key not in self._moments:
            self._moments[key] = self._measure(rows)
        return self._moments[key]

    def _measure(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, mean, spread = 0, np.zeros(()), np.zeros(())
        for chunk, real in even_chunks(rows, _FEATURE_ROWS):
            if self._program.precomputed:
                views = take(self._values, chunk).swapaxes(0, 1)
            else:
                views = np.asarray(self._raw_features(_all_features(self._program.architecture), chunk))
            views = views[:, :real]
            if self.windows.length is not None:
                views = views[:, np.arange(views.shape[2]) < self.windows.length[chunk[:real], None]]
            samples = np.ascontiguousarray(views.reshape(len(views), -1, views.shape[-1]).swapaxes(1, 2))
            # Chan's update, as a sum of squares would cancel for a nearly constant feature such as pressure.
            added, shift = samples.shape[2], samples.mean(axis=2, dtype=np.float64) - mean
            spread = spread + added * samples.var(axis=2) + shift**2 * count * added / (count + added)
            count += added
            mean = mean + shift * added / count
        deviation = np.sqrt(spread / count)
        constant = deviation <= 1e-6 * np.maximum(np.abs(mean), 1e-6)
        return mean.astype(np.float32), np.where(constant, 1, deviation).astype(np.float32)

    def _resident_on(self, placement: Placement) -> Data:
        """Keeps one copy on each accelerator, and one for all the cores of a CPU."""
        with self._turn:
            if placement.devices not in self._resident:
                taken = set(placement.devices)
                self._resident = {
                    held: data for held, data in self._resident.items() if taken.isdisjoint(held)
                }
                whole = self._shared_by_cores or self._data(np.arange(len(self.windows)))
                self._shared_by_cores = whole if placement.devices[0].platform == "cpu" else None
                self._resident[placement.devices] = placement.replicate(whole)
            return self._resident[placement.devices]

    def chunks(self, batches: np.ndarray, start: int, stop: int, placement: Placement) -> Iterator[Chunk]:
        """Covers the steps from `start` to `stop` of `batches`, which is [members, steps, batch] of rows."""
        if not self.streams:
            yield Chunk(self._resident_on(placement), batches, 0)
            return
        step_bytes = batches[:, 0].size * self._window_bytes
        steps = max(1, min(_CHUNK_BYTES, self._budget // 4) // step_bytes)

        def read(first: int) -> tuple[Data, np.ndarray]:
            chunk = batches[:, first : first + steps]
            chunk = np.pad(chunk, ((0, 0), (0, steps - chunk.shape[1]), (0, 0)), constant_values=NO_WINDOW)
            rows, local = np.unique(np.maximum(chunk, 0), return_inverse=True)
            data = self._data(np.pad(rows, (0, chunk.size - len(rows)), mode="edge"))
            return data, np.where(chunk == NO_WINDOW, NO_WINDOW, local.reshape(chunk.shape)).astype(np.int32)

        with ThreadPoolExecutor(1) as reader:
            ahead = reader.submit(read, start)
            for first in range(start, stop, steps):
                data, local = ahead.result()
                if first + steps < stop:
                    ahead = reader.submit(read, first + steps)
                yield Chunk(placement.replicate(data), local, first)


@functools.lru_cache(maxsize=8)
def _all_features(architecture: Architecture) -> jax.stages.Wrapped:
    return jax.jit(architecture.all_features, compiler_options=SAFE_FFT)

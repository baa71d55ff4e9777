"""Prepared windows on disk: one .npy file a column, and a manifest."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.notes import Notes
from datasets_builders.schema import Schema, Windows

FORMAT_VERSION = 4
MANIFEST = "windows.json"

_COLUMNS = {
    "label": np.int32,
    "subject": str,
    "recording": str,
    "start": np.int64,
    "split": str,
    "position": str,
    "session": np.int32,
    "time_s": np.float64,
    "file": str,
    "file_s": np.float64,
    "length": np.int32,
}
# The format that added each column. A copy without it still serves an older release in a shared folder.
_ADDED_IN = {"time_s": 2, "file": 3, "length": 4}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Batch:
    """Some rows of `Windows`. A single value stands for every row."""

    signal: np.ndarray
    label: np.ndarray | int
    subject: np.ndarray | str
    recording: np.ndarray | str
    start: np.ndarray
    split: str = "train"
    position: str | None = None
    session: int | None = None
    time_s: np.ndarray | None = None
    file: str | None = None
    file_s: np.ndarray | None = None
    length: int | None = None


def write_windows(
    folder: Path, schema: Schema, batches: Iterable[Batch], notes: Notes, fingerprint: str
) -> None:
    """Writes `batches` as they come, so that only one batch of signal is in memory at a time."""
    columns: dict[str, list[np.ndarray]] = {}
    shape = (schema.window, len(schema.channels))
    rows = 0
    with (folder / "signal.npy").open("wb") as stream:
        _write_header(stream, (0, *shape))
        for batch in batches:
            assert batch.signal.shape[1:] == shape
            stream.write(np.ascontiguousarray(batch.signal, "<f4").data)
            rows += len(batch.signal)
            for name, dtype in _COLUMNS.items():
                if (values := getattr(batch, name)) is not None:
                    columns.setdefault(name, []).append(
                        np.broadcast_to(np.asarray(values, dtype), len(batch.signal))
                    )
        # NumPy pads its header so that the first axis can grow in place.
        stream.seek(0)
        _write_header(stream, (rows, *shape))
    if not rows:
        raise InputError(" ".join(["The source holds no usable window. Check --source.", *notes.sentences()]))
    if all(np.all(part == schema.window) for part in columns.get("length", ())):
        columns.pop("length", None)
    if notes.corrections:
        fingerprint = hashlib.sha256(" ".join([fingerprint, *sorted(notes.corrections)]).encode()).hexdigest()
    for name, parts in columns.items():
        np.save(folder / f"{name}.npy", np.concatenate(parts))
    manifest = {
        "format_version": max(_ADDED_IN.get(name, 1) for name in columns),
        "fingerprint": fingerprint,
        "windows": rows,
        "columns": list(columns),
        "schema": dataclasses.asdict(schema),
        "notes": notes.sentences(),
        "warnings": notes.warnings(),
    }
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2))


def open_windows(folder: Path) -> Windows:
    """Opens what `write_windows` wrote, mapping the signal and reading the rest."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text())
        version = manifest["format_version"]
        if version <= FORMAT_VERSION:
            columns = {name: np.load(folder / f"{name}.npy") for name in manifest["columns"]}
            columns["signal"] = open_signal(folder)
            if any(len(column) != manifest["windows"] for column in columns.values()):
                raise ValueError("columns differ in length")
            schema: dict[str, Any] = {
                key: tuple(v) if isinstance(v, list) else v for key, v in manifest["schema"].items()
            }
            return Windows(
                schema=Schema(**schema),
                fingerprint=manifest["fingerprint"],
                notes=tuple(manifest["notes"]),
                warnings=tuple(manifest.get("warnings", ())),
                **columns,
            )
    except (OSError, EOFError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The prepared data is damaged ({error}). Delete {folder} to prepare it again."
        ) from error
    raise InputError(
        f"{folder} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade, or choose another --data_dir."
    )


def open_signal(folder: Path) -> np.ndarray:
    """Returns a new read-only map of the signal."""
    return np.load(folder / "signal.npy", mmap_mode="r")


def _write_header(stream: IO[bytes], shape: tuple[int, ...]) -> None:
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f4", "fortran_order": False, "shape": shape})

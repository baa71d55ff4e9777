"""Windows as TFDS records.

TFDS's own writers hold a shard in memory, spend most of a build on generic encoding, and need TensorFlow
to shuffle a split past 1 GB. The features here are few and flat, so the records are written directly.
"""

import importlib
from pathlib import Path

import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.proto import tf_example_pb2

from datasets_builders.schema import Windows
from datasets_builders.storage.columns import open_signal

_ARRAY_RECORD = "array_record.python.array_record_module"
_SHARD_BYTES = 2**27
# Sensor noise does not compress, and one record a group lets readers jump to any window.
_WRITER_OPTIONS = "group_size:1,uncompressed"


def fault() -> str | None:
    """Says why records cannot be written, as on a platform for which ArrayRecord has no build."""
    try:
        importlib.import_module(_ARRAY_RECORD)
    except ImportError as error:
        return str(error)
    return None


def features(windows: Windows) -> tfds.features.FeaturesDict:
    """Describes the records that `write_split` writes."""
    return tfds.features.FeaturesDict(
        {
            "signal": tfds.features.Tensor(
                shape=windows.signal.shape[1:], dtype=np.float32, encoding="bytes"
            ),
            "label": tfds.features.ClassLabel(names=windows.schema.classes),
            **dict.fromkeys(_integers(windows), np.int64),
            **{name: tfds.features.Text() for name in _texts(windows)},
        }
    )


def write_split(windows: Windows, folder: Path, dataset: str, split: str) -> tfds.core.SplitInfo:
    """Writes one split of the windows stored in `folder` beside them, in order."""
    template = tfds.core.ShardedFileTemplate(
        data_dir=folder, dataset_name=dataset, split=split, filetype_suffix="array_record"
    )
    rows = np.flatnonzero(windows.split == split)
    size = max(1, _SHARD_BYTES // windows.signal[0].nbytes)
    shards = [rows[first : first + size] for first in range(0, len(rows), size)]
    paths = [Path(path) for path in template.sharded_filepaths(len(shards))]
    for path, shard in zip(paths, shards, strict=True):
        # A map for each shard, so that the pages of earlier shards leave the process's memory.
        _write_shard(path, windows, open_signal(folder), shard)
    return tfds.core.SplitInfo(
        name=split,
        shard_lengths=[len(shard) for shard in shards],
        num_bytes=sum(path.stat().st_size for path in paths),
        filename_template=template,
    )


def _write_shard(path: Path, windows: Windows, signal: np.ndarray, rows: np.ndarray) -> None:
    try:
        writer = importlib.import_module(_ARRAY_RECORD).ArrayRecordWriter(str(path), _WRITER_OPTIONS)
        for row in rows.tolist():
            example = tf_example_pb2.Example()
            feature = example.features.feature
            feature["signal"].bytes_list.value.append(signal[row].tobytes())
            for name in ("label", *_integers(windows)):
                feature[name].int64_list.value.append(getattr(windows, name)[row])
            for name in _texts(windows):
                feature[name].bytes_list.value.append(getattr(windows, name)[row].encode())
            writer.write(example.SerializeToString(deterministic=True))
        writer.close()
    except RuntimeError as error:  # How ArrayRecord reports a full disk.
        raise OSError(str(error).splitlines()[0]) from error


def _integers(windows: Windows) -> tuple[str, ...]:
    return ("start",) if windows.length is None else ("start", "length")


def _texts(windows: Windows) -> tuple[str, ...]:
    return ("subject", "recording") if windows.position is None else ("subject", "recording", "position")

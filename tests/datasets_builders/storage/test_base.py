import subprocess
import sys

import numpy as np
import pytest
import tensorflow_datasets as tfds
from tensorflow_datasets.core.utils import gcs_utils

from datasets_builders import builders, prepared, registry
from datasets_builders.options import ReadOptions
from datasets_builders.simulation.shl_challenge import write_challenge
from datasets_builders.storage import records
from tests.datasets_builders.samples import study_rows, table, write


@pytest.fixture(autouse=True)
def no_cloud(monkeypatch):
    for name in ("gcs_dataset_info_files", "is_dataset_on_gcs"):
        monkeypatch.setattr(gcs_utils, name, lambda *_: pytest.fail("TFDS asked Google Cloud Storage."))


@pytest.mark.parametrize("entry", registry.ENTRIES, ids=lambda entry: entry.name)
def test_tfds_finds_every_dataset(entry, tmp_path, data_dir):
    source = {"source": write(tmp_path / "any", "")} if entry.source else {}
    builder = tfds.builder(entry.name, data_dir=data_dir, **source)
    assert type(builder).__name__ in builders.__all__
    assert builder.entry == entry
    assert tfds.builder(
        entry.dataset, data_dir=data_dir, **source if entry.dataset != "nmha" else {}
    ).entry == (registry.find(entry.dataset))


def test_records_equal_the_columns_across_shards(tmp_path, data_dir, load, monkeypatch):
    monkeypatch.setattr(records, "_SHARD_BYTES", 3 * 500 * 3 * 4)
    write_challenge(tmp_path, train=8, validation=4, test=2, positions=["Hand"])
    builder = tfds.builder("shl", source=tmp_path, data_dir=data_dir, sensors=("acc",))
    builder.download_and_prepare()
    windows = load("shl", tmp_path, sensors=("acc",))

    assert builder.info.splits["train"].num_shards == 3
    assert builder.info.metadata["rate_hz"] == 100
    assert tuple(builder.info.features["label"].names) == windows.schema.classes
    for reader in (builder, tfds.builder_from_directory(builder.data_dir)):
        examples = [
            record for split in ("train", "validation", "test") for record in reader.as_data_source(split)
        ]
        for name in ("signal", "label", "start"):
            np.testing.assert_array_equal([record[name] for record in examples], getattr(windows, name))
        for name in ("subject", "recording", "position"):
            assert [record[name].decode() for record in examples] == getattr(windows, name).tolist()


def test_plain_tfds_needs_neither_jax_nor_tensorflow_and_prints_nothing(tmp_path, data_dir):
    code = (
        "import sys, datasets_builders.builders, tensorflow_datasets as tfds;"
        "data = tfds.data_source('recordings', data_dir=sys.argv[2], builder_kwargs={'source': sys.argv[1]});"
        "print(len(data['train']), data['train'][0]['signal'].shape);"
        "print({'jax', 'harjax', 'tensorflow'} & set(sys.modules))"
    )
    study = write(tmp_path / "study.csv", table(study_rows()))
    result = subprocess.run([sys.executable, "-c", code, study, data_dir], capture_output=True, text=True)
    assert result.stdout == "8 (128, 3)\nset()\n", result.stderr


def test_data_is_prepared_without_array_record_and_gains_its_records_later(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "array_record.python.array_record_module", None)
        windows = prepared.load(
            "nmha/simulated", data_dir=tmp_path, options=ReadOptions(simulated_subjects=3)
        )
    assert not list(tmp_path.rglob("*.array_record*"))
    builder = tfds.builder("nmha/simulated", data_dir=tmp_path, simulated_subjects=3)
    builder.download_and_prepare()
    assert sum(map(len, builder.as_data_source().values())) == len(windows) > 0

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import harjax
from harjax.errors import Interrupted
from harjax.storage import files, opening
from harjax.training import loader, sizing
from harjax.training.program import Program
from tests.harjax import toys
from tests.harjax.training.test_resume import same_predictions, stop_at_call


@pytest.fixture
def on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(sizing, "member_bytes", lambda program: 1)  # The cap is meant for the data alone.
    np.save(tmp_path / "signal.npy", toys.windows().signal)
    return dataclasses.replace(toys.windows(), signal=np.load(tmp_path / "signal.npy", mmap_mode="r"))


def test_streaming_is_chosen_by_itself_resumes_within_an_epoch_and_changes_no_byte(
    trained, tmp_path, on_disk, monkeypatch
):
    config, reads, take = toys.config(memory_gb=5e-5), [], loader.take
    monkeypatch.setattr(loader, "take", lambda array, rows: reads.append(len(set(rows))) or take(array, rows))
    stop_at_call(monkeypatch, 9)
    with pytest.raises(Interrupted):
        harjax.train(config, tmp_path / "run", data=on_disk)
    assert opening.find(tmp_path / "run").progress["blstm"]["step"] == 3
    harjax.train(config, tmp_path / "run", data=on_disk)
    assert same_predictions(tmp_path / "run", trained)
    assert max(reads) < len(on_disk)


def test_features_too_large_for_memory_are_computed_once_into_a_file(tmp_path, on_disk):
    settings = {"model": "indrnn", "layers": 1, "short_window_s": 0.4, "devices": 1, "schedule": "constant"}
    harjax.train(toys.config(epochs=2, **settings), tmp_path / "resident", data=on_disk)
    stamps = []
    for epochs in (1, 2):
        harjax.train(toys.config(epochs=epochs, memory_gb=2e-4, **settings), tmp_path / "run", data=on_disk)
        stamps += [path.stat().st_mtime_ns for path in (tmp_path / "run/features").glob("*.float32")]
    assert stamps == stamps[:1] * 2
    assert same_predictions(tmp_path / "run", tmp_path / "resident")
    signal = on_disk.signal[np.isin(on_disk.subject, toys.result(tmp_path / "run")["subjects"]["test"])]
    expected = [float(row["p_run"]) for row in toys.table(tmp_path / "run/predictions.csv")]
    np.testing.assert_allclose(harjax.load(tmp_path / "run").probabilities(signal)[:, 0], expected, atol=1e-4)


def test_jobs_that_share_a_workdir_write_its_features_once(tmp_path, on_disk, monkeypatch):
    config = toys.config(model="indrnn", layers=1, short_window_s=0.4).resolved()
    program, written, write = Program.of(config, on_disk.schema), [], files.write_chunks
    monkeypatch.setattr(files, "write_chunks", lambda *given: written.append(write(*given)))
    with ThreadPoolExecutor(3) as jobs:
        list(jobs.map(lambda _: loader.DataLoader(on_disk, program, 1000, tmp_path / "features"), range(3)))
    assert len(written) == 1

import concurrent.futures
import dataclasses
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from datasets_builders import prepared, registry
from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.recordings.study_builder import Recordings
from datasets_builders.storage import location
from tests.datasets_builders.samples import study_rows, table, write


@pytest.fixture
def study(tmp_path):
    return write(tmp_path / "study.csv", table(study_rows()))


@pytest.fixture
def reads(monkeypatch):
    calls, read = [], Recordings.read

    def counted(*args):
        calls.append(args)
        return read(*args)

    monkeypatch.setattr(Recordings, "read", counted)
    return calls


def python(code, *args):
    return subprocess.run([sys.executable, "-c", code, *map(str, args)], capture_output=True, text=True)


def test_prepared_data_is_reused_with_its_notes(load, study, reads):
    first, second = load("recordings", study), load("recordings", study)
    assert len(reads) == 1
    assert first.notes and second.notes == first.notes
    assert isinstance(second.signal, np.memmap) and not second.signal.flags.writeable


def test_opening_imports_nothing_heavy(load, study, data_dir):
    load("recordings", study)
    result = python(
        "import sys; from datasets_builders import prepared;"
        "prepared.load('recordings', source=sys.argv[1], data_dir=sys.argv[2]);"
        "prepared.catalogue(sys.argv[2]);"
        "print({'tensorflow_datasets', 'polars', 'scipy', 'jax', 'harjax'} & set(sys.modules))",
        study,
        data_dir,
    )
    assert result.stdout == "set()\n", result.stderr


def test_an_edit_is_seen_although_size_and_time_are_kept(load, study, monkeypatch):
    monkeypatch.setattr(location, "_SETTLED_NS", -(10**9))
    before, stat = load("recordings", study), study.stat()
    study.write_bytes(study.read_bytes().replace(b"Walking", b"Running"))
    os.utime(study, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    after = load("recordings", study)
    assert "Running" in after.schema.classes
    assert after.fingerprint != before.fingerprint


def test_an_untouched_source_is_not_hashed_again(load, study, monkeypatch):
    monkeypatch.setattr(location, "_SETTLED_NS", -(10**9))
    first = load("recordings", study)
    monkeypatch.delattr(location.hashlib, "file_digest")
    assert load("recordings", study).fingerprint == first.fingerprint


def test_the_fingerprint_follows_content_and_options_but_not_place(load, study, tmp_path):
    moved = shutil.copy(study, tmp_path / "renamed.csv")
    fingerprint = load("recordings", study).fingerprint
    assert prepared.load("recordings", source=moved, data_dir=tmp_path / "other").fingerprint == fingerprint
    assert load("recordings", study, window=64).fingerprint != fingerprint
    assert (
        load("recordings", study, rate_hz=25).fingerprint
        == load("recordings", study, rate_hz=25.0).fingerprint
    )


def test_fields_of_a_subclass_play_no_part(load, study, data_dir, reads):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Config(ReadOptions):
        epochs: int = 3

    load("recordings", study, window=64)
    prepared.load("recordings", source=study, data_dir=data_dir, options=Config(window=64))
    assert len(reads) == 1


def test_a_source_edited_during_the_build_is_refused(refusal, study, monkeypatch):
    read = Recordings.read

    def read_then_edit(*args):
        reading = read(*args)
        write(study, table(study_rows(seed=1)))
        return reading

    monkeypatch.setattr(Recordings, "read", read_then_edit)
    assert "changed while" in refusal("recordings", study)


def test_a_killed_build_leaves_nothing_broken(load, study, data_dir):
    result = python(
        "import os, sys; from datasets_builders import prepared; from datasets_builders.storage import records;"
        "records.write_split = lambda *_: os.kill(os.getpid(), 9);"
        "prepared.load('recordings', source=sys.argv[1], data_dir=sys.argv[2])",
        study,
        data_dir,
    )
    assert result.returncode == -signal.SIGKILL, result.stderr
    assert list(data_dir.rglob("signal.npy"))
    assert not any(listing.prepared for listing in prepared.catalogue(data_dir))
    assert len(load("recordings", study)) == 8
    assert len(list(data_dir.rglob("signal.npy"))) == 1


def test_concurrent_loads_build_once(load, study, reads):
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: load("recordings", study), range(3)))
    assert [len(windows) for windows in results] == [8, 8, 8]
    assert len(reads) == 1


def test_a_newer_format_is_refused(load, refusal, study):
    manifest = Path(load("recordings", study).signal.filename).with_name("windows.json")
    manifest.write_text(json.dumps({"format_version": 99}))
    assert "format version 99" in refusal("recordings", study)


@pytest.mark.parametrize("name", ["signal.npy", "label.npy", "windows.json"])
def test_damaged_prepared_data_says_what_to_delete(load, refusal, study, name):
    file = Path(load("recordings", study).signal.filename).with_name(name)
    os.truncate(file, file.stat().st_size - 8)
    assert f"Delete {file.parent}" in refusal("recordings", study)


def test_catalogue_counts_copies_under_tfds_data_dir(study, tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "data"))
    for window in (32, 64):
        prepared.load("nmha/recordings", source=study, options=ReadOptions(window=window))
    listings = {listing.name: (listing.obtain, listing.prepared) for listing in prepared.catalogue()}
    assert listings["nmha/recordings"] == ("needs --source", 2)
    assert listings["nmha/simulated"] == ("built in", 0)
    assert listings["uci_har"] == ("download", 0)
    assert (tmp_path / "data" / "nmha").is_dir()


@pytest.mark.parametrize(
    ("name", "source", "options", "words"),
    [
        ("ucihar", None, {}, "Did you mean 'uci_har'"),
        ("unimib/af18", None, {}, "Did you mean 'unimib/af17'"),
        ("unimib", None, {}, "needs --source"),
        ("nmha", "a.csv", {}, "takes no --source"),
        ("uci_har", "absent.zip", {}, "does not exist"),
        ("recordings", "", {}, "--source is empty"),
        ("uci_har", "a.zip", {"window": 64}, "--window does not apply to uci_har"),
        ("nmha", None, {"window": 0}, "--window must be at least 2"),
        ("nmha", None, {"windowing": "peaks"}, "Did you mean 'peak'"),
    ],
)
def test_bad_requests(refusal, name, source, options, words):
    assert words in refusal(name, source, **options)


def test_unusable_data_dirs(study, tmp_path):
    with pytest.raises(InputError, match="inside --source"):
        prepared.load("recordings", source=tmp_path, data_dir=tmp_path / "data")
    with pytest.raises(InputError, match="another --data_dir"):
        prepared.load("recordings", source=study, data_dir=write(tmp_path / "a_file", ""))


def test_a_new_revision_prepares_again_and_keeps_the_fingerprint(tmp_path, data_dir):
    source, entry = write(tmp_path / "a.csv", table(study_rows())), registry.find("recordings")
    first, later = (
        location.locate(dataclasses.replace(entry, revision=revision), source, data_dir, ReadOptions())
        for revision in (1, 2)
    )
    assert first.fingerprint == later.fingerprint and first.folder != later.folder

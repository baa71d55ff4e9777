import contextlib
import json
import math
import os
import shutil
import threading
import time
from pathlib import Path

import pytest

import harjax
from benchmarks.faults import stores
from datasets_builders.storage.location import data_root
from harjax.cli.main import main
from harjax.storage import checkpoints, files, locks, opening
from harjax.storage.remote import bucket, leases, sources
from harjax.storage.remote.paths import as_path
from harjax.training import loop
from tests.harjax import toys
from tests.public.test_search import drawn
from tests.sampling import sampled

pytestmark = pytest.mark.usefixtures("restore_logging")
STORES = ("gs", "s3")

# Dies by SIGKILL just before the nth upload whose name ends as given. No upload is skipped for a newer one.
KILLER = """
import os, signal
from harjax.storage.remote import uploads
from harjax.cli.main import main
from harjax.storage import files
ending, left, upload = sys.argv[1], int(sys.argv[2]), files.upload
def watched(path, *arguments, **named):
    global left
    left -= str(path).endswith(ending) and arguments != (None,)
    if not left:
        os.kill(os.getpid(), signal.SIGKILL)
    upload(path, *arguments, **named)
files.upload, submit = watched, uploads.submit
uploads.submit = lambda *arguments: submit(*arguments) or uploads.wait()
sys.exit(main(sys.argv[3:]))
"""
MODEL = [
    "--dataset=recordings",
    "--model=blstm",
    "--units=4",
    "--epochs=4",
    "--devices=1",
    "--save_every_s=0",
]


@pytest.fixture(scope="session")
def emulators():
    """TensorStore reads Google's endpoint once, so a process can use only one."""
    with contextlib.ExitStack() as running:
        yield {scheme: running.enter_context(stores.emulated(scheme)) for scheme in STORES}


@pytest.fixture(params=STORES)
def emulator(emulators, request, monkeypatch):
    for name, value in emulators[request.param].environment().items():
        monkeypatch.setenv(name, value)
    bucket.connect.cache_clear()
    return emulators[request.param]


@pytest.fixture
def store(emulator, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    emulator.fault_for, emulator.bytes_a_second = lambda *_: None, math.inf
    yield emulator
    assert not list(tmp_path.glob("*:"))


@pytest.fixture
def remote(store, tmp_path):
    return as_path(store.url) / tmp_path.name


@pytest.fixture
def study(remote, tmp_path):
    toys.write_study(tmp_path / "study.csv", subjects="abcdef")
    files.write_bytes(remote / "study.csv", (tmp_path / "study.csv").read_bytes())
    return remote / "study.csv"


def on_an_empty_disk(folder, *arguments, killed_at=None):
    """Starts a command with no prepared data and no files of its own. Only compiled programs are kept, for speed."""
    folder.mkdir()
    local = dict.fromkeys(["HOME", "TMPDIR", "TFDS_DATA_DIR"], str(folder))
    local["HARJAX_LEASE_SECONDS"] = "5" if killed_at else "600"
    return toys.python(KILLER, *killed_at or ("never", 1), *arguments, cwd=folder, env=os.environ | local)


def predictions(workdir):
    found = [workdir / "predictions.csv", *sorted(workdir.glob("trials/*/predictions.csv"))]
    return [path.read_bytes() for path in found]


@pytest.mark.parametrize("emulator", sampled(STORES, ["gs"]), indirect=True)
def test_a_killed_run_resumes_from_an_empty_disk(store, remote, study, tmp_path):
    assert main(["train", *MODEL, "--source=study.csv", "--workdir=local"]) == 0
    store.fail_at_random(0.05, seed=0)
    train = ["train", *MODEL, f"--source={study}", f"--workdir={remote}/run"]
    toys.finish(on_an_empty_disk(tmp_path / "a", *train, killed_at=("checkpoint.json", 2)), -9)
    assert checkpoints.newest_number(remote / "run") == 1
    assert (remote / "run/checkpoints/2/arrays").is_dir()
    output = toys.finish(on_an_empty_disk(tmp_path / "b", *train))
    assert f"Resuming {remote}/run" in output
    assert f"Report: {remote}/run/report.html" in output
    assert "damaged" not in output
    assert predictions(remote / "run") == predictions(tmp_path / "local")
    assert not (remote / "run/checkpoints/2").exists()
    assert 1 <= len(list((remote / "run/checkpoints").glob("[0-9]*"))) <= 2


@pytest.mark.thorough
def test_a_killed_sharded_sweep_resumes_from_empty_disks(store, remote, study, tmp_path):
    sweep = ["sweep", *MODEL, "--grid=seed=0,1,2"]
    assert main([*sweep, "--source=study.csv", "--workdir=local"]) == 0
    sweep += [f"--source={study}", f"--workdir={remote}/sweep", "--shard=auto"]
    moments = {"a": ("predictions.csv", 1), "b": ("checkpoint.json", 2)}
    for shard in [on_an_empty_disk(tmp_path / name, *sweep, killed_at=at) for name, at in moments.items()]:
        toys.finish(shard, -9)
    for shard in [on_an_empty_disk(tmp_path / name, *sweep) for name in "cd"]:
        assert "3 done" in toys.finish(shard)
    assert predictions(remote / "sweep") == predictions(tmp_path / "local")


@pytest.mark.parametrize("emulator", sampled(STORES, ["s3"]), indirect=True)
def test_every_command_reads_and_writes_a_bucket(store, remote, study, tmp_path, capsys):
    data = ["--dataset=recordings", f"--source={study}"]
    sweep = [
        "sweep",
        *MODEL,
        f"--source={study}",
        "--search=learning_rate=0.01:0.1",
        "--trials=2",
        "--prune",
        "--refit",
    ]
    model = f"--checkpoint={remote}/sweep"
    for command in [
        [*sweep, f"--workdir={remote}/sweep"],
        [
            "finetune",
            model,
            *data,
            "--shots=2",
            "--epochs=1",
            "--devices=1",
            "--profile",
            f"--workdir={remote}/tuned",
        ],
        ["evaluate", f"--checkpoint={remote}/tuned/checkpoints", *data, f"--workdir={remote}/scored"],
        ["predict", model, f"--source={remote}/walk.csv", f"--output={remote}/out/timeline.csv"],
        ["export", model, f"--output={remote}/out/model.stablehlo"],
        ["inspect", f"--source={study}", f"--output={remote}/out/study.html"],
    ]:
        rows = (tmp_path / "study.csv").read_text().splitlines()[:400]
        files.write_bytes(remote / "walk.csv", "\n".join(row.split(",", 2)[2] for row in rows).encode())
        assert main(command) == 0, capsys.readouterr().err
    written = {
        "timeline.csv",
        "timeline.png",
        "timeline.totals.csv",
        "model.stablehlo",
        "model.json",
        "study.html",
    }
    assert set((remote / "out").files()) == written
    assert any(name.endswith("perfetto_trace.json.gz") for name in (remote / "tuned/tensorboard").files())
    assert files.read_json(remote / "scored/result.json")["test"]["windows"]
    assert main(["export", model, f"--output={remote}/out/model.stablehlo"]) == 2
    assert "exists" in capsys.readouterr().err
    for name in (remote / "sweep").files():  # A plain copy is a local workdir.
        files.write_bytes(tmp_path / "copy" / name, (remote / "sweep" / name).read_bytes())
    assert opening.find(tmp_path / "copy").identity == opening.find(remote / "sweep").identity
    assert main([*sweep, "--workdir=copy"]) == 0


def test_a_folder_of_recordings_is_fetched_again_only_where_it_changes(store, remote, tmp_path):
    def subjects():
        return set(
            harjax.load_dataset(harjax.Config(dataset="recordings", source=f"{remote}/study/")).subject
        )

    for name in ("ann", "bob"):
        toys.write_study(tmp_path / "one.csv", subjects=[name])
        files.write_bytes(remote / f"study/{name}.csv", (tmp_path / "one.csv").read_bytes())
    assert subjects() == {"ann", "bob"}
    files.remove(remote / "study/bob.csv")
    (copy,) = data_root(None).glob(f"downloads/buckets/*/copy/bucket/{remote.key}/study/ann.csv")
    downloaded = copy.stat().st_mtime_ns
    assert subjects() == {"ann"}
    assert copy.stat().st_mtime_ns == downloaded
    toys.write_study(tmp_path / "one.csv", subjects=["cat"])
    files.write_bytes(remote / "study/ann.csv", (tmp_path / "one.csv").read_bytes())
    assert subjects() == {"cat"}


@pytest.mark.parametrize("size", [0, 9, 10, 11, 20, 25])
def test_a_source_is_downloaded_in_parts(store, remote, tmp_path, monkeypatch, size):
    monkeypatch.setattr(sources, "_PART_BYTES", 10)
    files.write_bytes(remote / "a b#%é.csv", bytes(range(size)))
    with sources.fetched(remote / "a b#%é.csv", str(tmp_path)) as copy:
        assert Path(copy).read_bytes() == bytes(range(size))


def test_a_key_that_would_leave_the_local_copy_is_refused(store, remote, tmp_path, monkeypatch):
    monkeypatch.setattr(bucket.Bucket, "list", lambda *_: ["folder/", "../../a.csv"])
    with pytest.raises(harjax.InputError, match=r"a\.csv cannot be a file's name"), sources.fetched(remote):
        pass


def test_training_goes_on_while_a_save_uploads(store, remote, monkeypatch):
    trained, epochs, collect, upload = threading.Event(), [], loop._collect, files.upload

    def count(stack, state, step, ends_epoch):
        collect(stack, state, step, ends_epoch)
        epochs.append(ends_epoch)
        if sum(epochs) == 4:
            trained.set()

    def held_up(path, *arguments, **named):
        assert "arrays" not in str(path) or trained.wait(200)
        upload(path, *arguments, **named)

    monkeypatch.setattr(loop, "_collect", count)
    monkeypatch.setattr(files, "upload", held_up)
    harjax.train(toys.config(devices=1, save_every_s=0), remote, data=toys.windows())
    assert len(opening.find(remote).histories["blstm"]) == 4


def test_a_damaged_checkpoint_falls_back_but_a_store_that_is_down_is_no_damage(
    store, remote, trained, monkeypatch
):
    with files.filling(remote) as local:
        shutil.copytree(trained, local, dirs_exist_ok=True)
    newest = checkpoints.newest_number(remote)
    with (
        monkeypatch.context() as patch,
        pytest.raises(OSError, match=r"cannot be reached.*\n.*again to resume"),
    ):
        patch.setitem(bucket._RETRIES, "max_retries", 1)
        bucket.connect.cache_clear()
        store.fault_for = lambda method, path, body: "error" if "_METADATA" in path else None
        checkpoints.to_resume(remote, toys.config().epochs)
    store.fault_for = lambda *_: None
    bucket.connect.cache_clear()
    assert checkpoints.newest_number(remote) == newest
    files.write_bytes(remote / f"checkpoints/{newest}/checkpoint.json", b"{")
    harjax.train(toys.config(), remote, data=toys.windows())
    assert (remote / f"checkpoints/damaged-{newest}/checkpoint.json").read_bytes() == b"{"
    assert predictions(remote) == predictions(trained)


@pytest.mark.parametrize("fault", stores.FAULTS[:4])
def test_each_passing_error_is_retried_even_for_a_conditional_write(store, remote, fault, monkeypatch):
    monkeypatch.setattr(store, "seconds_between_writes", 0)  # Or every other attempt would get a 429.
    faults = iter([fault, None] * 50)
    store.fault_for = lambda *_: next(faults)
    with locks.locked(remote, patient=False):
        files.write_bytes(remote / "one", b"1")
    assert (sorted(remote.files()), (remote / "one").read_bytes()) == ([".lock", "one"], b"1")
    assert json.loads((remote / ".lock").read_text())["host"] is None


def test_a_store_that_keeps_failing_is_named_in_a_warning(store, remote, monkeypatch):
    warnings = []
    monkeypatch.setattr(bucket, "_SECONDS_BEFORE_WARNING", 0.1)
    monkeypatch.setattr(bucket.log, "warning", lambda _, url: warnings.append(url))
    store.fault_for = lambda *_: None if warnings else "error"
    assert not remote.files()
    assert warnings == [store.url]


def test_two_jobs_do_not_share_a_run(store, remote, monkeypatch):
    monkeypatch.setenv("HARJAX_LEASE_SECONDS", "3600")
    monkeypatch.setattr(leases, "_RENEWALS_A_LEASE", 10_000)
    with locks.locked(remote), pytest.raises(harjax.InputError, match="in use by another process"):
        harjax.train(toys.config(), remote, data=toys.windows())
    with locks.locked(remote, patient=False):
        assert json.loads((remote / ".lock").read_text())["host"]


def test_a_job_that_was_cut_off_and_replaced_writes_no_more(store, remote, monkeypatch):
    monkeypatch.setenv("HARJAX_LEASE_SECONDS", "0.5")
    monkeypatch.setattr(leases.Lease, "_renew_until_released", lambda lease: None)
    with locks.locked(remote):
        time.sleep(0.5)
        files.write_bytes(remote / "kept", b"Nobody took the lease that had lapsed.")
        leases.Lease(remote / ".lock", 0.5).acquire(timeout=-1)
        with pytest.raises(harjax.InputError, match="took over"):
            files.write_bytes(remote / "lost", b"")
    assert set(remote.files()) == {".lock", "kept"}
    assert json.loads((remote / ".lock").read_text())["host"]


@pytest.mark.parametrize("emulator", ["s3"], indirect=True)
def test_a_store_that_ignores_conditions_is_refused(store, remote, monkeypatch):
    def unconditionally(method, path, body, headers):
        headers = {name: value for name, value in headers.items() if not name.lower().startswith("if-")}
        return stores.Store.ask(store, method, path, body, headers)

    monkeypatch.setattr(store, "ask", unconditionally)
    with pytest.raises(harjax.InputError, match="ignores conditions"), locks.locked(remote):
        pass


def test_what_is_missing_is_named(store, remote, study, capsys):
    for flags, words in [
        (
            [*MODEL, f"--source={study}", f"--workdir={store.scheme}://absent/run"],
            f"Cannot use {store.scheme}://absent",
        ),
        (
            ["--workdir=run", "--dataset=recordings", f"--source={remote}/none"],
            f"{remote}/none does not exist",
        ),
    ]:
        assert main(["train", *flags]) == 2
        assert words in capsys.readouterr().err
    with pytest.raises(harjax.InputError, match=f"no checkpoint in {remote}"):
        harjax.load(str(remote))


def test_a_tracker_follows_a_run_in_a_bucket(store, remote, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    harjax.train(toys.config(devices=1, track="mlflow"), remote, data=toys.windows())
    assert files.read_json(remote / "mlflow.json")["sent"]
    (report,) = tmp_path.rglob("report.html")
    assert report.read_bytes() == (remote / "report.html").read_bytes()


@pytest.mark.thorough
def test_a_silent_connection_is_retried_but_a_slow_upload_is_not(store, remote, tmp_path, monkeypatch):
    script = """
from harjax.storage.remote.paths import as_path
from harjax.storage import files
files.write_bytes(as_path(sys.argv[1]), bytes(17 << 20))
"""
    sizes = []
    monkeypatch.setenv("TENSORSTORE_CURL_LOW_SPEED_TIME_SECONDS", "2")
    monkeypatch.setattr(store, "stall_seconds", 600)

    def stall_the_first_upload(method, path, body):
        if body:
            sizes.append(len(body))
            return "stall" if len(sizes) == 1 else None
        return None

    store.fault_for, store.bytes_a_second = stall_the_first_upload, 4e6
    toys.finish(toys.python(script, remote / "large"))
    assert sizes == [17 << 20] * 2


@pytest.mark.parametrize("emulator", ["gs"], indirect=True)
def test_a_write_that_is_throttled_arrives(store, remote, monkeypatch):
    throttled = store.injected["throttled"]
    monkeypatch.setattr(store, "seconds_between_writes", 3)
    for content in (b"1", b"2"):
        files.write_bytes(remote / "one", content)
    assert store.injected["throttled"] > throttled
    assert (remote / "one").read_bytes() == b"2"


@pytest.mark.parametrize("emulator", ["s3"], indirect=True)
def test_the_next_trial_trains_while_the_last_uploads(store, remote, monkeypatch):
    both_began, started, upload = threading.Event(), [], files.upload

    def held_up(path, *arguments, **named):
        assert "arrays" not in str(path) or both_began.wait(200)
        upload(path, *arguments, **named)

    def after_epoch(metrics, workdir):
        started.append(workdir)
        if len(set(started)) == 2:
            both_began.set()

    monkeypatch.setattr(files, "upload", held_up)
    config = toys.config(devices=1, after_epoch=after_epoch)
    assert (
        harjax.sweep(config, {"seed": [0, 1]}, remote, data=toys.windows(), stack_size=1)["trials"]["done"]
        == 2
    )


def test_shards_share_the_budget_of_a_search(store, remote, tmp_path):
    script = """
config, ranges = harjax.Config(model="knn", devices=1), {"neighbours": "1:8"}
harjax.sweep(config, {}, sys.argv[1], data=toys.windows(), search=ranges, trials=6)
"""
    for shard in [toys.python(script, str(remote)) for _ in range(2)]:
        toys.finish(shard)
    (tmp_path / "optuna.log").write_bytes((remote / "optuna.log").read_bytes())
    assert len(set(drawn(tmp_path))) == len(list(remote.glob("trials/*"))) == 6
    assert files.read_json(remote / "result.json")["trials"]["done"] == 6

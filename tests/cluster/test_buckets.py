import json
import math
import os
import shutil
import threading
import time

import numpy as np
import optuna
import pytest

import harjax
from benchmarks.faults import stores
from harjax.buckets import bucket, leases
from harjax.buckets.paths import as_path
from harjax.cli.main import main
from harjax.storage import checkpoints, files, locks, opening
from harjax.sweeps.bucket_journal import BucketJournal
from harjax.sweeps.journal import Journal
from harjax.training import loop
from tests.harjax import toys
from tests.sampling import sampled

pytestmark = pytest.mark.usefixtures("restore_logging")
STORES = ("gs", "s3")

# Dies by SIGKILL just before the nth upload whose name ends as given. No upload is skipped for a newer one.
KILLER = """
import os, signal
from harjax.buckets import uploads
from harjax.cli.main import main
from harjax.storage import files
ending, left, upload = sys.argv[1], int(sys.argv[2]), files.upload
def watched(path, *arguments, **named):
    global left
    left -= str(path).endswith(ending)
    if not left:
        os.kill(os.getpid(), signal.SIGKILL)
    upload(path, *arguments, **named)
files.upload, add = watched, uploads._Queue.add
uploads._Queue.add = lambda queue, *arguments: add(queue, *arguments) or queue.finish()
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


@pytest.fixture(scope="module", params=STORES)
def emulator(request):
    with stores.emulated(request.param) as store, pytest.MonkeyPatch.context() as patch:
        for name, value in store.environment().items():
            patch.setenv(name, value)
        bucket.connect.cache_clear()
        yield store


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
    assert (remote / "out").files().keys() == written
    assert any(name.endswith("perfetto_trace.json.gz") for name in (remote / "tuned/tensorboard").files())
    assert files.read_json(remote / "scored/result.json")["test"]["windows"]
    assert main(["export", model, f"--output={remote}/out/model.stablehlo"]) == 2
    assert "exists" in capsys.readouterr().err
    for name in (remote / "sweep").files():  # A plain copy is a local workdir.
        (remote / "sweep").download(name, tmp_path / "copy")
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
    asked = []
    store.fault_for = lambda method, path, body: asked.append(path)
    assert subjects() == {"ann"}
    assert asked
    assert not any("ann.csv" in path for path in asked)


def test_training_goes_on_while_a_save_uploads(store, remote, monkeypatch):
    trained, epochs, collect, upload = threading.Event(), [], loop._collect, files.upload

    def count(*arguments, finished):
        collect(*arguments, finished=finished)
        epochs.append(finished)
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
    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"has failed for.*\n.*again to resume"):
        patch.setattr(bucket, "_PATIENCE_SECONDS", 0)
        store.fault_for = lambda method, path, body: "error" if "_METADATA" in path else None
        checkpoints.to_resume(remote, toys.config().epochs)
    store.fault_for = lambda *_: None
    assert checkpoints.newest_number(remote) == newest
    files.write_bytes(remote / f"checkpoints/{newest}/checkpoint.json", b"{")
    harjax.train(toys.config(), remote, data=toys.windows())
    assert (remote / f"checkpoints/damaged-{newest}/checkpoint.json").read_bytes() == b"{"
    assert predictions(remote) == predictions(trained)


@pytest.mark.parametrize("fault", stores.FAULTS[:4])
def test_each_passing_error_is_retried_even_for_a_conditional_write(store, remote, fault):
    faults = iter([fault, None] * 50)
    store.fault_for = lambda *_: next(faults)
    files.append_lines(remote / "log", 0, [b"one\n"])
    files.append_lines(remote / "log", 4, [b"two\n"])
    assert files.read_lines(remote / "log", 0) == [b"one\n", b"two\n"]


def test_two_jobs_do_not_share_a_run(store, remote, monkeypatch):
    monkeypatch.setenv("HARJAX_LEASE_SECONDS", "3600")
    monkeypatch.setattr(leases, "_RENEWALS_A_LEASE", 10_000)
    with locks.locked(remote), pytest.raises(harjax.InputError, match="in use by another process"):
        harjax.train(toys.config(), remote, data=toys.windows())
    with locks.locked(remote, patient=False):
        assert json.loads((remote / ".lock").read_text())["host"]


def test_a_job_that_was_cut_off_and_replaced_writes_no_more(store, remote, monkeypatch):
    monkeypatch.setenv("HARJAX_LEASE_SECONDS", "0.5")
    monkeypatch.setattr(leases.Lease, "_keep", lambda lease: None)
    with locks.locked(remote):
        time.sleep(0.5)
        files.write_bytes(remote / "kept", b"Nobody took the lease that had lapsed.")
        assert leases.Lease(remote / ".lock").acquire(wait=False, patient=True)
        with pytest.raises(harjax.InputError, match="took over"):
            files.write_bytes(remote / "lost", b"")
    assert remote.files().keys() == {".lock", "kept"}
    assert json.loads((remote / ".lock").read_text())["host"]


def test_a_store_that_ignores_conditions_is_refused(store, remote, monkeypatch):
    put = remote.bucket._client.put
    monkeypatch.setattr(leases, "_tested_buckets", set())
    monkeypatch.setattr(remote.bucket._client, "put", lambda key, content, _: put(key, content, None))
    with pytest.raises(harjax.InputError, match="ignores conditions"), locks.locked(remote):
        pass


def test_what_is_missing_is_named(store, remote, capsys):
    for flags, words in [
        ([f"--workdir={store.scheme}://absent/run"], f"no bucket {store.scheme}://absent"),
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


def test_an_upload_may_take_longer_than_a_silence_may(store, remote, monkeypatch):
    monkeypatch.setattr("harjax.buckets.gs.TIMEOUT_SECONDS", 0.2)
    monkeypatch.setattr(bucket, "_PATIENCE_SECONDS", 0)
    content, store.bytes_a_second = np.random.default_rng(0).bytes(17 << 20), 10e6
    files.write_bytes(remote / "large", content)
    store.bytes_a_second = math.inf
    assert (remote / "large").read_bytes() == content


@pytest.mark.parametrize("emulator", ["gs"], indirect=True)
def test_own_writes_keep_to_the_limit_and_those_after_anothers_back_off(store, remote):
    throttled = store.injected["throttled"]
    for content in (b"1", b"2"):
        files.write_bytes(remote / "one", content)
    assert store.injected["throttled"] == throttled
    bucket.Bucket("gs", stores.BUCKET).write((remote / "one").key, b"3")
    assert (store.injected["throttled"], (remote / "one").read_bytes()) == (throttled + 1, b"3")


@pytest.mark.parametrize("emulator", ["gs"], indirect=True)
def test_training_never_waits_for_the_study(store, remote, monkeypatch):
    writers, upload = set(), files.upload

    def watched(path, *arguments, **named):
        if path.name == "optuna.log":
            writers.add(threading.current_thread().name)
        upload(path, *arguments, **named)

    monkeypatch.setattr(files, "upload", watched)
    throttled, grid = store.injected["throttled"], {"learning_rate": [0.03, 0.02, 0.04, 1e-6, 1e-7]}
    result = harjax.sweep(toys.config(devices=1), grid, remote, data=toys.windows(), prune=True, stack_size=1)
    assert writers and not any("ThreadPool" in name for name in writers)
    assert store.injected["throttled"] == throttled and not (remote / ".optuna.lock").exists()
    states = [record.state.name for record in Journal(remote, dry_run=True).study.trials]
    assert states.count("PRUNED") == result["trials"]["pruned"] == 5 - states.count("COMPLETE") > 0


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


def record(journal, value):
    distributions = {"x": optuna.distributions.IntDistribution(0, 99)}
    running = optuna.trial.TrialState.RUNNING
    journal.study.add_trial(
        optuna.create_trial(state=running, params={"x": value}, distributions=distributions)
    )
    return len(journal.study.trials) - 1


def test_shards_that_wrote_unaware_of_each_other_agree_on_every_record(store, remote, monkeypatch):
    monkeypatch.setattr("harjax.sweeps.bucket_journal._SECONDS_BETWEEN_EXCHANGES", 1000)
    shards = [BucketJournal(remote, shards=True) for _ in range(2)]
    for step, (journal, values) in enumerate(zip(shards, ([1, 2], [3, 2, 4]), strict=True)):
        for value in values:
            with journal.turn():
                journal.storage.set_trial_intermediate_value(record(journal, value), step, value)
    for journal in shards:
        journal.close()
    shards[0].refresh()
    for journal in (*shards, Journal(remote, dry_run=True)):
        found = [(each.params["x"], each.intermediate_values) for each in journal.study.trials]
        assert found == [(1, {0: 1}), (2, {0: 2, 1: 2}), (3, {1: 3}), (4, {1: 4})]


def test_a_draw_that_another_shard_has_overtaken_is_made_again(store, remote):
    ours, theirs = (BucketJournal(remote, shards=True) for _ in range(2))
    rivals = [theirs]

    def draw():
        if rivals:
            rivals.pop().draw(lambda: record(theirs, 50))
        return record(ours, len(ours.study.trials))

    assert ours.draw(draw) == 1
    ours.close(), theirs.close()
    assert [each.params["x"] for each in Journal(remote, dry_run=True).study.trials] == [50, 1]

import collections
import dataclasses
import os
import shutil
import signal
import threading

import jax
import optuna
import pytest

import harjax
from harjax.errors import Interrupted
from harjax.hardware import machine
from harjax.storage import opening
from harjax.storage.locks import locked
from harjax.sweeps import dispatch, jobs
from harjax.sweeps.bands import Bands
from harjax.training.stack import Stack
from tests.harjax import toys
from tests.harjax.weights import assert_same_training

PATIENCE_S = 240


@pytest.fixture
def unpadded(monkeypatch):
    """Gives each shape its own program, as those of unlike bands or models have."""
    monkeypatch.setattr(Bands, "shared", lambda _, program: program)


def after_each_call(monkeypatch, action):
    original = Stack.train_epoch

    def train_epoch(stack):
        for state in original(stack):
            action(stack)
            yield state

    monkeypatch.setattr(Stack, "train_epoch", train_epoch)


@pytest.mark.thorough
def test_eight_shapes_train_at_the_same_time_and_each_equals_its_run_alone(tmp_path, monkeypatch):
    all_eight, places, settings = threading.Barrier(8), {}, {"model": "lstm", "epochs": 1}

    def meet(stack):
        """Nobody gets past a first step until all eight have taken theirs."""
        if (units := stack.members[0].config.units) not in places:
            places[units] = stack.placement.devices
            all_eight.wait(PATIENCE_S)

    with monkeypatch.context() as patch:
        after_each_call(patch, meet)
        harjax.sweep(toys.config(**settings), {"units": range(1, 9)}, tmp_path / "sweep", data=toys.windows())
    assert places == {8 - index: (device,) for index, device in enumerate(jax.devices())}
    for row in toys.table(tmp_path / "sweep/trials.csv"):
        config = toys.config(**settings, units=row["units"], devices=1)
        harjax.train(config, tmp_path / row["units"], data=toys.windows())
        assert_same_training(tmp_path / "sweep" / row["trial"], tmp_path / row["units"])


def test_the_next_shape_compiles_while_one_trains_and_not_again(tmp_path, monkeypatch, unpadded):
    compiled, late, original = threading.Event(), [], jobs.JobRunner.compile

    def compile_ahead(runner, job):
        original(runner, job)
        compiled.set()

    def wait_for_it(stack):
        member = stack.members[0]
        if member.config.units == 11 and member.progress.epoch:
            assert compiled.wait(PATIENCE_S)

    def note(event, seconds, fun_name="", **_):
        if compiled.is_set() and event.endswith("backend_compile_duration"):
            late.append(fun_name)

    monkeypatch.setattr(machine, "cores", lambda: 2)
    monkeypatch.setattr(jobs.JobRunner, "compile", compile_ahead)
    after_each_call(monkeypatch, wait_for_it)
    harjax.train(
        toys.config(model="lstm", units=11, epochs=1, devices=1), tmp_path / "warm", data=toys.windows()
    )
    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        config = toys.config(model="lstm", epochs=2, devices=1)
        result = harjax.sweep(config, {"units": [10, 11]}, tmp_path / "sweep", data=toys.windows())
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert (result["trials"]["done"], compiled.is_set(), late) == (2, True, [])


def test_a_signal_saves_every_job_and_the_sweep_resumes(tmp_path, trained, monkeypatch):
    both, met, stopped = threading.Barrier(2), set(), threading.Event()
    handled = jobs.JobRunner.train

    def train(runner, job, received, leave_devices):
        def once_it_has_come():
            while stopped.is_set() and not received():
                stopped.wait(0.01)
            return received()

        return handled(runner, job, once_it_has_come, leave_devices)

    def stop(stack):
        if stack not in met:
            met.add(stack)
            if both.wait(PATIENCE_S):
                os.kill(os.getpid(), signal.SIGTERM)
                stopped.set()
            stopped.wait(PATIENCE_S)

    def sweep():
        return harjax.sweep(
            toys.config(devices=2), {"seed": [0, 1]}, tmp_path, data=toys.windows(), stack_size=1
        )

    with monkeypatch.context() as patch:
        after_each_call(patch, stop)
        patch.setattr(jobs.JobRunner, "train", train)
        with pytest.raises(Interrupted) as error:
            sweep()
    assert error.value.signal_number == signal.SIGTERM
    assert [opening.find(trial).progress["blstm"]["step"] for trial in tmp_path.glob("trials/*")] == [
        1,
        1,
    ]
    assert sweep()["trials"]["done"] == 2
    assert_same_training(tmp_path / toys.table(tmp_path / "trials.csv")[0]["trial"], trained)


def knn_sweep(workdir, neighbours, data=None, **options):
    grid = {"neighbours": neighbours}
    return harjax.sweep(harjax.Config(model="knn"), grid, workdir, data=data or toys.windows(), **options)


def test_an_automatic_shard_runs_the_free_trials_and_then_the_one_that_is_dropped(tmp_path, monkeypatch):
    (group,) = knn_sweep(tmp_path, [1, 2, 3], dry_run=True)["groups"]
    held, *others = (tmp_path / trial["trial"] for trial in group["trials"])
    lock, look, ended_by_then = locked(held), dispatch.Dispatcher._refill, []

    def drop_it_once_nothing_else_is_left(self):
        if not ended_by_then and all((other / "result.json").exists() for other in others):
            ended_by_then.append((held / "result.json").exists())
            lock.__exit__(None, None, None)
        return look(self)

    lock.__enter__()
    with pytest.raises(harjax.InputError, match="in use by another process"):
        knn_sweep(tmp_path, [1, 2, 3])
    monkeypatch.setattr(dispatch.Dispatcher, "_refill", drop_it_once_nothing_else_is_left)
    assert knn_sweep(tmp_path, [1, 2, 3], shard="auto")["trials"]["done"] == 3
    assert ended_by_then == [False]


SHARD = """
import os, signal, time
from pathlib import Path
from harjax.training.run import Run
workdir, name = Path(sys.argv[1]), sys.argv[2]
def wait_for(count, pattern):
    while len(list(workdir.parent.glob(pattern))) < count:
        time.sleep(0.02)
def save(run, original=Run.save):
    before = run._stored
    original(run)
    if run._stored is before:  # There was nothing new.
        return
    print("saved", run.workdir.name, run.members[0].progress.epoch, flush=True)
    if run.members[0].progress.epoch == 2:  # All three are in the middle of a trial when one dies.
        (workdir.parent / f"{name}.began").touch()
        wait_for(3, "*.began")
        if name == "doomed":
            os.kill(os.getpid(), signal.SIGKILL)
Run.save = save
harjax.sweep(toys.config(devices=1, learning_rate=None, save_every_s=1e9), {}, workdir, data=toys.windows(),
             search={"learning_rate": "1e-3:1e-1:log"}, trials=7, shard="auto")
"""
SAVE_EACH_EPOCH = (
    "from harjax.training import loop\nloop._SaveClock.due = lambda self, within_epoch: not within_epoch\n"
)


@pytest.mark.thorough
def test_three_shards_finish_a_search_though_one_is_killed_and_no_epoch_runs_twice(tmp_path):
    workdir = tmp_path / "search"
    shards = {name: toys.python(SAVE_EACH_EPOCH + SHARD, workdir, name) for name in ("doomed", "b", "c")}
    try:
        outputs = [toys.finish(shard, -signal.SIGKILL * (name == "doomed")) for name, shard in shards.items()]
    finally:
        for shard in shards.values():
            shard.kill()
    saves = [[line.split()[1:] for line in text.splitlines() if line.startswith("saved")] for text in outputs]
    assert [epoch for _, epoch in saves[0]] == ["1", "2"]
    epochs = collections.defaultdict(list)
    for trial, epoch in (save for own in saves for save in own):
        epochs[f"trials/{trial}"].append(int(epoch))
    rows = toys.table(workdir / "trials.csv")
    assert epochs == {row["trial"]: [1, 2, 3, 4] for row in rows}
    assert [row["status"] for row in rows] == ["done"] * 7
    storage = optuna.storages.JournalStorage(
        optuna.storages.journal.JournalFileBackend(f"{workdir}/optuna.log")
    )
    records = optuna.load_study(study_name="sweep", storage=storage).trials
    assert {record.user_attrs["folders"][0]: record.value for record in records} == pytest.approx(
        {row["trial"]: float(row["validation_accuracy"]) for row in rows}
    )
    assert len(records) == 7


def test_a_sweep_adds_nothing_to_trials_that_read_the_files_otherwise(tmp_path):
    windows = toys.windows()
    knn_sweep(tmp_path / "a", [1])
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    misread = dataclasses.replace(windows, signal=2 * windows.signal)
    assert knn_sweep(tmp_path / "b", [1], misread)["trials"]["done"] == 1  # It has nothing to add.
    with pytest.raises(harjax.InputError, match="harjax reads the files otherwise"):
        knn_sweep(tmp_path / "b", [2], misread)
    assert len(list(tmp_path.glob("b/trials/*"))) == 1
    assert knn_sweep(tmp_path / "a", [1, 2])["trials"]["done"] == 2

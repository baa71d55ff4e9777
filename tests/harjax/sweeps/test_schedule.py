import dataclasses
import itertools
from pathlib import Path

import jax
import numpy as np
import pytest

import harjax
from harjax.sweeps.bands import Bands
from harjax.sweeps.grid import Trial
from harjax.sweeps.schedule import Schedule
from harjax.training import sizing
from harjax.training.training_task import Training
from tests.harjax import toys

WINDOWS, UNPADDED = toys.windows(), Bands()


@pytest.fixture(autouse=True)
def a_megabyte_a_network(monkeypatch):
    monkeypatch.setattr(sizing, "member_bytes", lambda program: 10**6)


def trial_of(config, windows=WINDOWS):
    folder = Path(str(config.seed))
    return Trial(folder, Training(folder, {}, vars(config), config, windows), {})


def schedule_of(shapes, devices, memory_bytes=10**12, stack_size=None, bands=UNPADDED):
    """`shapes` has the units of each trial."""
    trials = [
        trial_of(toys.config(units=int(units), seed=seed).resolved()) for seed, units in enumerate(shapes)
    ]
    return filled(Schedule(devices, memory_bytes, stack_size, bands, steered=True), trials)


def filled(schedule, trials):
    schedule.register(trials)
    for trial in trials:
        schedule.enqueue(trial)
    return schedule


def start_all(schedule, running):
    while job := schedule.take(running, lambda trial: True):
        running.append(job)
    return running


def units(job):
    return job.trials[0].config.units


def is_split(job):
    return len(job.slot.devices) > 1 and not job.slot.placement.spread


def test_21_shapes_on_8_devices_run_whole_and_the_longest_first():
    jobs = schedule_of(range(10, 220, 10), jax.devices()).rehearse()
    assert [units(job) for job in jobs] == list(range(210, 0, -10))
    assert [job.slot.devices for job in jobs[:8]] == [(device,) for device in jax.devices()]
    assert not any(map(is_split, jobs))


def test_spare_devices_go_to_the_longer_trials_batches():
    jobs = schedule_of([8, 64], jax.devices()[:3]).rehearse()
    assert [(units(job), is_split(job)) for job in jobs] == [(64, True), (8, False)]


def test_like_trials_stack_and_compile_once():
    jobs = schedule_of([8] * 16, jax.devices()).rehearse()
    assert [len(job.trials) for job in jobs] == [8, 8]
    assert len({job.slot for job in jobs}) == 1


def test_an_accelerator_takes_a_shapes_seeds_as_one_stack():
    class Gpu:
        platform, process_index = "gpu", 0

    jobs = schedule_of(np.repeat(range(40, 52), 3), [Gpu() for _ in range(8)]).rehearse()
    assert [(len(job.trials), len(job.slot.devices)) for job in jobs] == [(3, 1)] * 12


def test_cores_run_no_more_at_once_than_their_one_memory_holds():
    assert len(start_all(schedule_of(range(1, 9), jax.devices(), memory_bytes=5.5e6), [])) == 3


def test_the_trial_compiled_for_a_device_follows_on_it():
    schedule = schedule_of([40, 30, 20, 10], jax.devices()[:2])
    longer, shorter = start_all(schedule, [])
    assert [units(schedule.successor(job)) for job in (shorter, longer)] == [20, 10]
    assert units(schedule.take([shorter], lambda trial: True)) == 10


@pytest.mark.parametrize("seed", range(12))
def test_whatever_ends_first_no_device_idles_or_is_booked_twice_and_each_trial_runs_once(seed):
    random = np.random.default_rng(seed)
    devices, shapes = (
        jax.devices()[: random.integers(1, 9)],
        random.choice([4, 8, 32, 96], random.integers(1, 30)),
    )
    schedule, running, ran = schedule_of(shapes, devices, stack_size=[None, 1, 3][seed % 3]), [], []
    while len(schedule) or running:
        while True:
            spare = len(schedule.free(running)) - len(schedule)
            if not (job := schedule.take(running, lambda trial: True)):
                break
            assert spare > 0 or not is_split(job)
            running.append(job)
        booked = list(itertools.chain(*(job.slot.devices for job in running)))
        assert len(set(booked)) == len(booked)
        assert not len(schedule) or len(booked) == len(devices)
        ran += running.pop(random.integers(len(running))).trials
    assert sorted(trial.config.seed for trial in ran) == list(range(len(shapes)))


def test_an_accelerator_stacks_unlike_shapes_and_a_core_takes_them_one_by_one():
    class Gpu:
        platform, process_index = "gpu", 0

    widths = [48, 32, 24, 16]
    for devices, stacks in (([Gpu()], [4]), (jax.devices()[:2], [1] * 4)):
        jobs = schedule_of(widths, devices, bands=Bands(sorted(widths))).rehearse()
        assert [len(job.trials) for job in jobs] == stacks
        assert len({(job.group.program, job.slot) for job in jobs}) == len(devices)


class Chip:
    platform, process_index = "gpu", 0


@pytest.mark.parametrize(
    ("settings", "chips"),
    [
        ({}, 1),
        ({"devices": 4}, 4),
        ({"batch_size": 2048}, 4),
        ({"model": "blstm", "units": 4, "batch_size": 1024}, 2),
        ({"model": "blstm", "units": 512, "layers": 3}, 4),
        ({"model": "blstm", "units": 512, "layers": 3, "batch_size": 32}, 2),
        ({"model": "mblstm"}, 3),
    ],
)
def test_a_small_model_takes_one_chip_unless_its_batch_fills_more(settings, chips):
    config = harjax.Config(**settings).resolved()
    windows = dataclasses.replace(WINDOWS, schema=dataclasses.replace(WINDOWS.schema, window=128))
    schedule = Schedule([Chip() for _ in range(4)], 10**12, None, UNPADDED, steered=False)
    filled(schedule, [trial_of(config, windows)])
    (job,) = start_all(schedule, [])
    assert len(job.slot.devices) == chips

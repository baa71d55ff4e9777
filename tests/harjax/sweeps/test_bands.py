"""Trials of unlike shapes in one program."""

import jax
import numpy as np
import pytest

import harjax
from harjax.kernels.options import Extent
from harjax.models.draws import Draws, PaddedDraws, Used
from harjax.models.padding import PADDABLE, Padding
from harjax.storage import opening
from harjax.sweeps import jobs
from harjax.sweeps.bands import Bands
from harjax.sweeps.space import Range
from harjax.training.execution import execute
from harjax.training.packing import pack
from harjax.training.program import Program
from harjax.training.stack import Stack
from tests.harjax import toys
from tests.harjax.weights import assert_same_training
from tests.sampling import sampled

WINDOWS = toys.windows()


def rooms(space, shapes, **settings):
    programs = (
        Program.of(toys.config(units=units, layers=layers, **settings).resolved(), WINDOWS.schema)
        for units, layers in shapes
    )
    shared = dict.fromkeys(map(Bands.of(space).shared, programs))
    return [(own.architecture.settings.units, own.architecture.settings.layers, own.padded) for own in shared]


def test_bands_are_few_and_at_most_twice_as_wide_as_their_trials():
    widths = [100, 125, 150, 175, 200, 250, 300]
    assert rooms({"units": widths, "layers": [1, 2, 3]}, [(n, 1) for n in widths]) == [
        (150, 3, True),
        (300, 3, True),
    ]
    assert rooms({"units": Range(8, 64), "layers": [1, 2]}, [(8, 1), (33, 2)]) == [(64, 2, True)]
    assert rooms({"units": Range(16, 256, step=16)}, [(16, 1), (80, 1), (144, 1)]) == [
        (n, 1, True) for n in (64, 128, 256)
    ]


def test_a_shape_that_has_its_band_to_itself_is_not_padded():
    assert rooms({"units": [8, 16, 500]}, [(8, 1), (500, 1)]) == [(16, 1, True), (500, 1, False)]
    assert rooms({"units": [8, 16]}, [(8, 1)], model="residual_indrnn") == [(8, 1, False)]


@pytest.mark.parametrize("seed", range(4))
def test_padded_draws_are_those_of_the_features_that_exist(seed):
    random, keys = np.random.default_rng(seed), jax.random.split(jax.random.key(seed), 3)
    units, layers = random.integers(1, [9, 8])
    alone, padded = Draws(keys), PaddedDraws(keys)
    for layer in range(8):
        drawn = padded.uniform(2 * 8, Used(2, units * (layer < layers)))
        if layer < layers:
            np.testing.assert_array_equal(
                drawn.reshape(3, 2, 8)[..., :units].reshape(3, -1), alone.uniform(2 * int(units))
            )
    np.testing.assert_array_equal(padded.uniform(5), alone.uniform(5))


SMALL = {
    "conv_blstm": {"stem": (4,), "rotation": 0, "masking": 0},
    "spectral_blstm": {"stem": (4,), "hidden_units": 5, "rotation": 0, "masking": 0, "mirroring": 0},
    "indrnn": {"features": "all"},
}
CASES = [(model, kernel) for model in PADDABLE for kernel in ("cpp", "scan")]


@pytest.mark.parametrize(
    ("model", "kernel"), sampled(CASES, [("spectral_blstm", "cpp"), ("indrnn", "cpp")], spread=True)
)
def test_a_padded_trial_equals_its_run_alone_and_its_padding_stays_zero(tmp_path, monkeypatch, model, kernel):
    random, on_host, stacks = np.random.default_rng(CASES.index((model, kernel))), Stack.on_host, set()

    def checked(stack, stacked):
        states = on_host(stack, stacked)
        for member, own, whole in zip(
            stack.members, states, stack.placement.unstack(stacked, len(states)), strict=True
        ):
            padding = Padding(member.architecture, stack.program.architecture)
            np.testing.assert_equal(pack(padding.added(own)), whole)
        stacks.add((stack.program.padded, len(states)))
        return states

    monkeypatch.setattr(Stack, "on_host", checked)
    signal, label, subject = toys.arrays()
    lengths = {"length": random.integers(6, toys.WINDOW + 1, len(label))} if random.random() < 0.7 else {}
    windows = harjax.from_arrays(signal, label, subject, rate_hz=20, **lengths)
    # Adam would make whole steps of the rounding in a gradient that is truly zero, as a bias's before batch norm is.
    settings = {
        "model": model,
        "kernel": kernel,
        "devices": 1,
        "epochs": 2,
        "dropout": 0.3,
        "optimizer": "sgd",
    }
    settings |= SMALL.get(model, {}) | {"pooling": random.choice(["mean", "last"]).item()}
    narrow, wide = random.integers([2, 6], [6, 10]).tolist()
    grid = {"units": [narrow, wide], "layers": [1, 2, 3]}
    harjax.sweep(toys.config(**settings), grid, tmp_path / "sweep", data=windows, stack_size=6)
    assert stacks == {(True, 6)}
    row = toys.table(tmp_path / "sweep/trials.csv")[1]
    harjax.train(toys.config(**settings, units=narrow, layers=2), tmp_path / "alone", data=windows)
    assert_same_training(tmp_path / "sweep" / row["trial"], tmp_path / "alone")
    ours, theirs = (
        opening.find(folder).arrays for folder in (tmp_path / "sweep" / row["trial"], tmp_path / "alone")
    )
    assert jax.tree.map(np.shape, ours) == jax.tree.map(np.shape, theirs)


def test_a_trial_that_fits_only_without_its_padding_runs_so(tmp_path, monkeypatch, trained):
    def cramped(plans, resources, supervisor):
        if resources.program.padded or resources.program.architecture.settings.units > 4:
            raise MemoryError("Too large.")
        return execute(plans, resources, supervisor)

    monkeypatch.setattr(jobs, "execute", cramped)
    result = harjax.sweep(toys.config(devices=1), {"units": [4, 6]}, tmp_path, data=WINDOWS)
    assert [row["status"] for row in toys.table(tmp_path / "trials.csv")] == ["done", "failed"]
    assert_same_training(tmp_path / result["best_trial"], trained)


def test_padding_is_undone_exactly():
    program = Program.of(toys.config(model="spectral_blstm", layers=2).resolved(), WINDOWS.schema)
    padding = Padding(program.architecture, program.padded_to(Extent(7, 3)).architecture)
    weights = program.architecture.initial_weights([0])
    np.testing.assert_equal(padding.removed(padding.added(weights)), weights)

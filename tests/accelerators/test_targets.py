"""Every network, and every width of the papers, built for every target by its maker's compiler."""

import itertools
import json
import os
import subprocess
import sys

import jax
import pytest

import harjax
from benchmarks.kernels import machine_code
from datasets_builders.schema import Schema
from harjax.hardware import targets
from harjax.hardware.devices import Placement
from harjax.kernels import choice, trial
from harjax.models.architecture import NETWORKS
from harjax.storage.own_files import TEXT_MARK
from harjax.sweeps.programs import programs_of
from harjax.training.cross_compilation import build
from harjax.training.kernel_choice import layers_of
from harjax.training.program import Program
from tests.sampling import sampled

CHANNELS = tuple(f"{sensor}_{axis}" for sensor in ("acc", "body_acc", "gyro") for axis in "xyz")
# Hernández and others search 100 to 300, and Alawneh and others take 200. Tao's and Zhao's are their defaults.
WIDTHS = (100, 125, 150, 175, 200, 250, 300)
SEVERAL_CHIPS = {
    "shard_map": ({"devices": 4, "dtype": "bfloat16"}, True),
    "pmap": ({"devices": 3, "model": "mblstm", "precision": "high"}, False),
}


def on_each_target(argument, values, *sample):
    cases = sampled(itertools.product(values, targets.TARGETS), sample, spread=True)
    return pytest.mark.parametrize((argument, "target"), cases)


def built(target, window=128, channels=CHANNELS, windows=1000, **settings):
    config = harjax.Config(**settings).resolved()
    schema = Schema(channels=channels, classes=tuple("abcdef"), rate_hz=50.0, window=window)
    return build(config, schema, windows, target, targets.devices(target, config.devices or 1))


def assert_fused(step, target):
    kernel, call = ("pallas", "tpu_custom_call") if "tpu" in target else ("triton", "triton_kernel_call")
    assert (step.kernel, step.fits) == (kernel, True)
    assert f'custom_call_target="{call}' in step.text


@on_each_target("model", NETWORKS, ("indrnn", "h100"), ("indrnn", "tpu-v6e"))
def test_every_network(model, target):
    assert_fused(built(target, model=model), target)


@on_each_target("units", WIDTHS, (175, "a100"), (100, "tpu-v5e"))
def test_every_width(units, target):
    assert_fused(built(target, model="blstm", units=units), target)


@on_each_target("way", SEVERAL_CHIPS, ("pmap", "a100"))
def test_several_chips(way, target):
    settings, meets = SEVERAL_CHIPS[way]
    step = built(target, deterministic=True, **settings)
    assert_fused(step, target)
    assert (step.chips, "all-reduce" in step.text) == (settings["devices"], meets)


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({"model": "blstm", "units": 100}, 200),
        pytest.param({"model": "blstm", "units": 100, "window": 1280}, 200, marks=pytest.mark.thorough),
        pytest.param({"model": "conv_blstm"}, 200, marks=pytest.mark.thorough),
        pytest.param({"model": "mblstm"}, 300, marks=pytest.mark.thorough),
    ],
)
def test_kernels_a_step_are_few_and_none_is_in_a_loop(settings, most):
    launches = built("h100", **settings).launches
    assert 0 < launches.kernels <= most
    assert launches.in_loops == 0


@pytest.mark.parametrize("target", sampled(["h100", "tpu-v5e"], ["h100"]))
def test_the_scan_launches_kernels_at_every_sample(target):
    assert built(target, model="blstm", units=16, kernel="scan").launches.in_loops >= 4 * 128


LARGE_DATA = {
    "128 x 9": {"model": "blstm", "windows": 400_000},
    "60 x 3": {"model": "blstm", "windows": 2_000_000, "window": 60, "channels": CHANNELS[:3]},
    "the default": {"windows": 400_000},
    "features": {"model": "indrnn", "windows": 100_000, "short_window_s": 0.4, "layers": 1},
}


@pytest.mark.parametrize(
    ("data", "target"),
    sampled(
        itertools.product(LARGE_DATA, ["tpu-v5e", "tpu-v6e", "t4"]), [("60 x 3", "tpu-v5e")], spread=True
    ),
)
def test_resident_data_is_not_copied(data, target):
    step = built(target, units=16, **LARGE_DATA[data])
    assert step.data_bytes > 2e8
    assert step.step_bytes < step.data_bytes / 10


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("settings", "trials"), [({"model": "blstm", "units": 200}, 32), ({}, 1), ({"model": "indrnn"}, 4)]
)
@pytest.mark.parametrize("target", ["t4", "tpu-v5e"])
def test_the_first_use_check_takes_less_memory_than_training(target, settings, trials):
    config, devices = harjax.Config(**settings).resolved(), targets.devices(target, 1)
    schema = Schema(channels=CHANNELS, classes=tuple("abcdef"), rate_hz=50.0, window=128)
    program = Program.of(config, schema)
    step = build(config, schema, 64, target, devices, (program, trials))
    layers = trial.sample_of(layers_of(program, Placement(tuple(devices), step.stack_size, spread=False)))
    sharding = jax.sharding.SingleDeviceSharding(devices[0])
    given = jax.tree.map(
        lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding),
        [trial.arguments(layer, step.stack_size) for layer in layers],
    )
    for options in choice.candidates(program.options, devices[0], 64, layers, deterministic=True).values():
        sizes = trial.program(tuple(layers), options).lower(given).compile().memory_analysis()
        total = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
        print(options.kernel, total, step.step_bytes, step.stack_size)
        assert total < step.step_bytes


def compile_command(tmp_path, *flags, **environment):
    command = [
        sys.executable,
        "-m",
        "harjax",
        "compile",
        "--dataset=uci_har",
        f"--workdir={tmp_path}",
        *flags,
    ]
    environment = os.environ | {"TFDS_DATA_DIR": str(tmp_path / "data")} | environment
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)


@pytest.mark.parametrize(
    ("target", "architecture"),
    sampled(
        [("t4", "sm_75"), ("l4", "sm_89"), ("a100", "sm_80"), ("h100", "sm_90a"), ("b200", "sm_100a")],
        [("t4", "sm_75")],
        spread=True,
    ),
)
def test_the_command_writes_the_step_and_the_gpu_kernels_assemble(tmp_path, target, architecture):
    """On a GPU the kernels' PTX is assembled at launch, by this assembler."""
    flags = f"--target={target}", "--model=blstm", "--units=100"
    done = compile_command(tmp_path, *flags, XDG_CACHE_HOME=str(tmp_path))
    assert (done.returncode, done.stderr) == (0, "")
    assert f"blstm on 1 x {target}: it fits." in done.stdout
    assert "triton_kernel_call" in (tmp_path / "step.hlo.txt").read_text()
    sources = [json.loads(path.read_text())["binary"] for path in tmp_path.rglob("ptx-*.json")]
    assert [f".target {architecture}\n" in source for source in sources] == [True, True]
    assert all(machine_code.assemble(source).loops for source in sources)


@pytest.mark.parametrize("target", sampled(["h100", "tpu-v5e"], ["tpu-v5e"]))
def test_a_step_that_does_not_fit_says_so(tmp_path, target):
    done = compile_command(
        tmp_path, f"--target={target}", "--model=blstm", "--units=256", "--batch_size=65536"
    )
    assert done.returncode == 1
    assert "does not fit" in done.stdout or "Out of memory" in done.stderr
    assert "Traceback" not in done.stderr


@on_each_target("model", ["blstm", "indrnn"], ("blstm", "h100"))
def test_a_padded_stack(model, target):
    config = harjax.Config(model=model, dataset="uci_har", data_dir="absent")
    ((program, _, configs),) = programs_of(config, {"units": [175, 300], "layers": [1, 2]})
    step = build(
        configs[0], program.architecture.schema, 1000, target, targets.devices(target, 1), (program, 4)
    )
    assert_fused(step, target)
    assert (program.padded, step.stack_size) == (True, 4)


@pytest.mark.thorough
def test_the_grid_of_hernandez_is_two_programs(tmp_path):
    (tmp_path / "step3.hlo.txt").write_text(TEXT_MARK)
    (tmp_path / "step4.hlo.txt").write_text("HloModule mine")
    grid = "--grid=layers=1,2,3", f"--grid=units={','.join(map(str, WIDTHS))}"
    done = compile_command(tmp_path, "--target=h100", "--model=blstm", *grid)
    assert (done.returncode, done.stdout.count("it fits")) == (0, 2), done.stderr
    assert "The grid needs 2 programs." in done.stdout
    assert sorted(path.name for path in tmp_path.glob("step*")) == [f"step{n}.hlo.txt" for n in (1, 2, 4)]

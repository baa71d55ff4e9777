"""What the Triton kernels assemble to, and how often they are compiled."""

import importlib.metadata
import itertools
import json
import os
import subprocess
import sys

import pytest
import triton

from benchmarks.kernels import machine_code, on_gpu
from benchmarks.kernels.__main__ import blstm, indrnn
from harjax.errors import InputError
from harjax.hardware.targets import TARGETS, Gpu
from harjax.kernels.gpu import ptx
from tests.sampling import sampled

GPUS = [name for name, chip in TARGETS.items() if isinstance(chip, Gpu)]
PRODUCTS = {
    "float32": ("float32", "highest"),
    "tf32": ("float32", "high"),
    "bfloat16": ("bfloat16", "highest"),
}
# Every padded width up to the papers' widest.
WIDTHS = (16, *range(32, 321, 32))


def passes(layer, target, products="float32", members=1):
    """It raises an error for a block whose shared memory does not fit."""
    dtype, precision = PRODUCTS[products]
    both = on_gpu.estimates(layer, members, dtype, TARGETS[target], precision)
    assert [each.spilled_bytes for each in both] == [0, 0], layer
    return both


@pytest.mark.thorough
@pytest.mark.parametrize(("target", "products"), list(itertools.product(GPUS, PRODUCTS)))
def test_nothing_spills_and_no_layer_costs_more_than_a_wider_one(target, products):
    cycles = [sum(each.cycles for each in passes(blstm(units), target, products)) for units in WIDTHS]
    assert cycles == sorted(cycles)


@pytest.mark.thorough
@pytest.mark.parametrize(("target", "products"), list(itertools.product(GPUS, PRODUCTS)))
def test_the_stacks_of_hernandez_fill_the_chip_without_spills(target, products):
    for units, members in ((175, 12), (300, 9)):
        forward, _ = passes(blstm(units, narrowed=True), target, products, members)
        assert forward.blocks >= (100 if target == "h100" else TARGETS[target].multiprocessors / 2)


def test_an_h100_keeps_the_weights_of_200_units_on_the_chip():
    both = passes(blstm(200), "h100")
    assert all("resident" in each.kernel and 100 <= each.blocks <= 132 for each in both)
    assert sum(each.cycles for each in both) < 10_000


@pytest.mark.parametrize("target", sampled(GPUS, ["t4"]))
def test_the_indrnn_does_not_spill(target):
    assert all(0 < each.cycles < 200 for each in passes(indrnn(128), target))


def test_the_assemblers_report_of_spills_is_read():
    values = range(64)
    loads = "".join(f"ld.volatile.global.f32 %f{n}, [%rd0+{4 * n}];" for n in values)
    stores = "".join(f"st.volatile.global.f32 [%rd0+{4 * n}], %f{n};" for n in values)
    body = f".reg .f32 %f<64>; .reg .b64 %rd0; ld.param.u64 %rd0, [at]; {loads} {stores} ret;"
    header = ".version 8.0\n.target sm_80\n.address_size 64\n"
    tight, roomy = (
        machine_code.assemble(f"{header}.visible .entry k(.param .u64 at) .maxnreg {most} {{ {body} }}")
        for most in (32, 128)
    )
    assert (tight.spilled_bytes >= 4 * 32, roomy.spilled_bytes) == (True, 0)
    assert sum(name.startswith("LDG") for name, _ in roomy.instructions) == 64


LOWER_THE_CHECK_TRAINING_AND_PREDICTION = """
import jax
from triton.backends.nvidia.compiler import CUDABackend
from harjax import kernels
from harjax.kernels import trial
from harjax.kernels.options import Options

make_ptx = CUDABackend.make_ptx
CUDABackend.make_ptx = lambda *given: print("compiled") or make_ptx(*given)
options, layer = Options("triton", compute_capability=90), kernels.Layer("lstm", 100, 50, 9, 20, 2, True)
for own, members in ((*trial.sample_of([layer]), 1), (layer._replace(padded=False), 3)):
    trial.program((own,), options).trace([trial.arguments(own, members)]).lower(lowering_platforms=("cuda",))
learned = jax.tree.map(lambda array: array[0], trial.arguments(layer._replace(batch=128), 1)[0])
jax.jit(lambda: kernels.lstm(*learned, None, options)).trace().lower(lowering_platforms=("cuda",))
"""


def test_two_kernels_serve_the_check_training_prediction_and_the_next_process(tmp_path):
    def compilations():
        command = [sys.executable, "-c", LOWER_THE_CHECK_TRAINING_AND_PREDICTION]
        done = subprocess.run(
            command, env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.count("compiled")

    assert [compilations(), compilations()] == [2, 0]
    kept = list(tmp_path.glob("harjax/kernels/ptx-*.json"))
    # Any assembler of CUDA 12 takes this, whichever Triton finds.
    assert [".version 8.0\n" in json.loads(path.read_text())["binary"] for path in kept] == [True, True]


@pytest.mark.thorough
@pytest.mark.parametrize("target", ["l4", "tpu-v6e"])
def test_the_benchmark_prints_a_table(target):
    command = [sys.executable, "-m", "benchmarks.kernels", "--targets", target, "--units", "48", "--mix"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("| lstm 48 |")) == (0, 2), done.stderr


@pytest.mark.parametrize(("units", "instructions"), sampled([(200, 32), (300, 80)], [(200, 32)], spread=True))
def test_no_warp_repeats_a_product_of_one_slice(units, instructions):
    """8 warps share a block's products, 16 x 8 x 16 an instruction. Triton 3.6 repeats those of a 3-D form."""
    forward, _ = passes(blstm(units), "h100", "bfloat16")
    assert forward.mix["HMMA"] == instructions


def test_too_old_a_triton_for_jax_triton_is_named(monkeypatch):
    monkeypatch.setattr(importlib.metadata, "requires", lambda name: ["absl-py>=1", "triton>=3.7"])
    monkeypatch.setattr(triton, "__version__", "3.6.0")
    with pytest.raises(InputError, match=r"needs triton>=3\.7, and 3\.6\.0 is installed"):
        ptx.take_over.__wrapped__()


def test_cuda_13s_assembler_is_found(tmp_path):
    (assembler := tmp_path / "nvidia/cu13/bin/ptxas").parent.mkdir(parents=True)
    assembler.touch()
    (tmp_path / "nvidia/__init__.py").touch()  # Hides the packages that are installed.
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n"
    code += "from benchmarks.kernels import machine_code; print(machine_code._ASSEMBLER)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == str(assembler)

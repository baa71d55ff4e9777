"""Assembles each accelerator's kernels, and prints what a time step should cost, forward + backward.

Nothing is run. The cycles are estimates, and floors: they leave out every wait for memory and at barriers.
on_gpu.py and on_tpu.py give the methods. It needs the `cuda` and `tpu` extras, and no chip.
"""

import argparse
import itertools
from collections.abc import Iterator, Sequence

import jax

from harjax.hardware.targets import TARGETS, Gpu
from harjax.kernels import Layer

STEPS, FEATURES = 128, 9
_MIX_SHOWN = 6


def blstm(units: int, batch: int = 64, *, narrowed: bool = False) -> Layer:
    """Returns a layer in both directions. The units of a `narrowed` one are data, as in a sweep's padded stack."""
    return Layer("lstm", STEPS, batch, FEATURES, units, 2, padded=True, narrowed=narrowed)


def indrnn(units: int, batch: int = 64) -> Layer:
    """Returns a layer, whose kernel is the same at every width."""
    return Layer("indrnn", STEPS, batch, units, units, 1, padded=True)


def _both(passes: Sequence[tuple], field: str) -> str:
    return " + ".join(f"{getattr(each, field):,}" for each in passes)


def _gpu_rows(chip: Gpu, flags: argparse.Namespace) -> Iterator[list[str]]:
    from benchmarks.kernels import on_gpu  # Each needs its own extra.

    heads = [
        "Layer",
        "Type",
        "Kernel",
        "Blocks",
        "Registers",
        "Spilled bytes",
        "Shared bytes",
        "Estimated cycles",
        "Both",
    ]
    yield heads + ["Commonest instructions of a warp"] * flags.mix
    layers = [blstm(units, flags.batch, narrowed=flags.members > 1) for units in flags.units]
    for layer, dtype in [*itertools.product(layers, flags.dtypes), (indrnn(128, flags.batch), "float32")]:
        passes = on_gpu.estimates(layer, flags.members, dtype, chip, flags.precision)
        forward, backward = passes
        mix = ", ".join(
            f"{count:,} {kind}" for kind, count in (forward.mix + backward.mix).most_common(_MIX_SHOWN)
        )
        yield [
            f"{layer.operation} {layer.units}",
            dtype,
            forward.kernel.split("_")[1],
            f"{forward.blocks:,}",
            *(_both(passes, field) for field in ("registers", "spilled_bytes", "shared_bytes", "cycles")),
            f"{forward.cycles + backward.cycles:,}",
            *[mix] * flags.mix,
        ]


def _tpu_rows(target: str, flags: argparse.Namespace) -> Iterator[list[str]]:
    from benchmarks.kernels import on_tpu

    yield ["Layer", "Type", "Bundles, for each direction", "Spilled registers"]
    for units, dtype in itertools.product(flags.units, flags.dtypes):
        passes = on_tpu.schedules(blstm(units, flags.batch), dtype, target)
        yield [f"lstm {units}", dtype, _both(passes, "bundles"), _both(passes, "spills")]


def main() -> None:
    """Prints a table for each target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--units", nargs="+", type=int, default=[48, 100, 175, 200, 256, 300])
    parser.add_argument(
        "--dtypes", nargs="+", choices=["float32", "bfloat16"], default=["float32", "bfloat16"]
    )
    parser.add_argument("--precision", choices=["highest", "high"], default="highest")
    parser.add_argument("--batch", type=int, default=64)
    parser.add_argument(
        "--members", type=int, default=1, help="On a GPU, a padded stack of so many, all at full width."
    )
    parser.add_argument("--mix", action="store_true", help="Add a step's commonest instructions.")
    flags = parser.parse_args()
    jax.config.update("jax_platforms", "cpu")
    for target in flags.targets:
        chip = TARGETS[target]
        rows = _gpu_rows(chip, flags) if isinstance(chip, Gpu) else _tpu_rows(target, flags)
        print(
            f"\n{target}, a time step at a batch of {flags.batch}, forward + backward (estimated, not timed)\n"
        )
        heads = next(rows)
        for row in itertools.chain([heads, ["---"] * len(heads)], rows):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()

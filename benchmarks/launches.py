"""Counts the kernels that one training step launches on an H100, fused and by the scan. It needs the `cuda` extra."""

from typing import Any

import harjax
from benchmarks.steps.shapes import CHANNELS
from datasets_builders.schema import Schema
from harjax.hardware import targets
from harjax.training.cross_compilation import build

# Samples in a window, and the settings.
NETWORKS: dict[str, tuple[int, dict[str, Any]]] = {
    "BLSTM 1 x 100": (128, {"model": "blstm", "units": 100}),
    "The same at ten times the length": (1280, {"model": "blstm", "units": 100}),
    "`spectral_blstm`": (128, {"model": "spectral_blstm"}),
    "`conv_blstm`": (128, {"model": "conv_blstm"}),
    "`mblstm`": (128, {"model": "mblstm"}),
    "`indrnn`": (128, {"model": "indrnn"}),
}


def launches(window: int, settings: dict[str, Any]) -> int:
    schema = Schema(channels=tuple(CHANNELS), classes=tuple("abcdef"), rate_hz=50.0, window=window)
    config = harjax.Config(**settings).resolved()
    return build(config, schema, 1000, "h100", targets.devices("h100", 1)).launches.kernels


def main() -> None:
    print("| Network | Fused | `--kernel=scan` |\n|---|---|---|")
    for title, (window, settings) in NETWORKS.items():
        fused, scan = (launches(window, settings | {"kernel": kernel}) for kernel in ("triton", "scan"))
        print(f"| {title} | {fused:,} | {scan:,} |", flush=True)


if __name__ == "__main__":
    main()

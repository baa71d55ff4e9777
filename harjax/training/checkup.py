"""`harjax doctor`: what a machine has, and how each of its kernels compares with the scan."""

import collections
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jax

from harjax.hardware import machine, memory
from harjax.kernels import Layer, choice, trial
from harjax.kernels.cpu import library
from harjax.kernels.options import Options
from harjax.training.kernel_trials import describe

STEPS, BATCH = 32, 64
_NVIDIA_DRIVER = Path("/dev/nvidiactl")


class Case(NamedTuple):
    """A layer to try, in a stack of so many members."""

    name: str
    layer: Layer
    dtype: str = "float32"
    members: int = 1
    precision: str = "highest"

    def kernels(self, device: jax.Device) -> dict[str, Options]:
        """Returns the options of each kernel that runs it on a device, the scan included."""
        able = choice.candidates(
            Options(dtype=self.dtype, precision=self.precision), device, BATCH, [self.layer]
        )
        # In C++ the IndRNN's loop is part of batch norm, and has no form of its own.
        if self.layer.operation == "indrnn":
            able.pop("cpp", None)
        return able


class Row(NamedTuple):
    """One kernel on one case: how it compares, or else why it did not run."""

    case: str
    kernel: str
    measured: trial.Measured | None = None
    scan_seconds: float = 0.0
    fault: str | None = None


def blstm(units: int, *, narrowed: bool = False) -> Layer:
    """Returns a layer to try. The units of a `narrowed` one are data, as in a sweep's padded stack."""
    return Layer("lstm", STEPS, BATCH, 9, units, 2, padded=True, narrowed=narrowed)


# On a GPU, these take each form of the kernel that the chip has.
CASES = (
    Case("BLSTM, 32 units", blstm(32)),
    Case("BLSTM, 200 units", blstm(200)),
    Case("BLSTM, 200 units, bfloat16", blstm(200), "bfloat16"),
    Case("3 BLSTMs, up to 100 units", blstm(100, narrowed=True), members=3),
    Case("IndRNN, 128 units", Layer("indrnn", STEPS, BATCH, 128, 128, 1, padded=True)),
)


def device_facts(devices: Sequence[jax.Device]) -> dict[str, str]:
    """On a CPU, this builds the C++ kernels."""
    kinds = collections.Counter(device.device_kind for device in devices)
    facts = {
        "Host": f"{machine.cores()} cores, {memory.host_bytes() / 1e9:.1f} GB",
        "Devices": ", ".join(f"{count} x {kind}" for kind, count in kinds.items()),
    }
    if (first := devices[0]).platform != "cpu":
        facts["Memory a device"] = f"{memory.of_device(first) / 1e9:.1f} GB"
        return facts | {"Runtime": " ".join(first.client.platform_version.split())}
    if _NVIDIA_DRIVER.exists():
        facts["Note"] = (
            "JAX does not use this machine's NVIDIA GPU. Install the `cuda13` or `cuda` extra, and unset JAX_PLATFORMS."
        )
    try:
        return facts | {"Vectors": library.VECTORS[library.widest_vectors()]}
    except library.BuildError as error:
        return facts | {"Vectors": f"none, since {error}"}


def rows(device: jax.Device) -> Iterator[Row]:
    """Tries every kernel afresh. It neither reads nor writes the verdicts that training remembers."""
    for case in CASES:
        able = case.kernels(device)
        scan, ready = able.pop("scan"), None
        for name, options in able.items():
            try:
                ready = ready or trial.Trial([case.layer], case.members, scan, device)
                yield Row(case.name, name, ready.measure(options), ready.scan_seconds)
            except Exception as error:  # To report it is the point.
                yield Row(case.name, name, fault=describe(error))

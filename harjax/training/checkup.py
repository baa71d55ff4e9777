"""`harjax doctor`: what a machine has, and how each of its kernels compares with the scan."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
from humanize import naturalsize

from harjax.hardware import machine, memory
from harjax.kernels import Layer, choice, trial
from harjax.kernels.cpu import library
from harjax.kernels.options import Options
from harjax.training.kernel_trials import describe

STEPS, BATCH = 32, 64
_NVIDIA_DRIVER = Path("/dev/nvidiactl")


class Case(NamedTuple):
    """A layer to try, and how many copies of it run together."""

    name: str
    layer: Layer
    dtype: str = "float32"
    members: int = 1
    precision: str = "highest"

    def kernels(self, device: jax.Device) -> dict[str, Options]:
        """Returns the options of each kernel that runs it on a device, the scan included."""
        candidates = choice.candidates(
            Options(dtype=self.dtype, precision=self.precision), device, BATCH, [self.layer]
        )
        # In C++ the IndRNN's loop is fused into batch norm, and cannot be run alone.
        if self.layer.operation == "indrnn":
            candidates.pop("cpp", None)
        return candidates


def blstm(units: int, *, narrowed: bool = False) -> Layer:
    """Returns a layer to try. The units of a `narrowed` one are data, as in a sweep's padded stack."""
    return Layer("lstm", STEPS, BATCH, 9, units, 2, padded=True, narrowed=narrowed)


# On a GPU, these cover every variant of the kernel that the chip has.
CASES = (
    Case("BLSTM, 32 units", blstm(32)),
    Case("BLSTM, 200 units", blstm(200)),
    Case("BLSTM, 200 units, bfloat16", blstm(200), "bfloat16"),
    Case("3 BLSTMs, up to 100 units", blstm(100, narrowed=True), members=3),
    Case("IndRNN, 128 units", Layer("indrnn", STEPS, BATCH, 128, 128, 1, padded=True)),
)


def describe_devices(devices: Sequence[jax.Device]) -> Iterator[str]:
    """Yields lines about the host and its devices. On a CPU, this builds the C++ kernels."""
    device = devices[0]
    yield f"Host: {machine.cores()} cores, {naturalsize(memory.host_bytes())}"
    yield f"Devices: {len(devices)} x {', '.join({device.device_kind for device in devices})}"
    if device.platform != "cpu":
        yield f"Memory a device: {naturalsize(memory.of_device(device))}"
        yield f"Runtime: {' '.join(device.client.platform_version.split())}"
        return
    if _NVIDIA_DRIVER.exists():
        yield (
            "Note: JAX does not use this machine's NVIDIA GPU. Install the `cuda13` or `cuda` extra, "
            "and unset JAX_PLATFORMS."
        )
    try:
        yield f"Vectors: {library.VECTORS[library.widest_vectors()]}"
    except library.BuildError as error:
        yield f"Vectors: none, since {error}"


def try_kernels(device: jax.Device) -> Iterator[tuple[str, ...]]:
    """Yields a row for each case and kernel: their names, the kernel's time, the scan's, the error and a verdict.

    It neither reads nor writes the verdicts that training caches.
    """
    for case in CASES:
        kernels = case.kernels(device)
        scan, reference = kernels.pop("scan"), None
        for name, options in kernels.items():
            try:
                reference = reference or trial.Trial([case.layer], case.members, scan, device)
                measured = reference.measure(options)
            except Exception as error:  # Any failure is a finding.
                yield case.name, name, "", "", "", f"FAILED: {describe(error)}".replace("|", "/")
                continue
            times = (f"{1e3 * seconds:.2f} ms" for seconds in (measured.seconds, reference.scan_seconds))
            verdict = "agrees" if measured.agrees else f"WRONG: {measured.allowed:g} is allowed"
            yield case.name, name, *times, f"{measured.error:.1e}", verdict

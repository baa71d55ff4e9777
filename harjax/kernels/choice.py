"""The one place where a kernel is chosen, for training, for prediction and for `harjax compile`."""

from collections.abc import Callable, Sequence

import jax

from harjax import kernels
from harjax.errors import InputError
from harjax.kernels import Layer, cpu
from harjax.kernels.options import Options

# In order of preference, where they cannot be timed.
_BY_PLATFORM = {"cpu": ("cpp",), "gpu": ("triton", "cudnn"), "tpu": ("pallas",)}
# Past this, the one multiprocessor that has a window would read over 4 MB of weights at every step.
_MOST_UNITS_FOR_TRITON = 512

# Takes one of the candidates, which are by name, with the likeliest first and the scan among them.
Pick = Callable[[dict[str, Options]], str]


def choose(
    options: Options,
    device: jax.Device,
    batch_size: int,
    layers: Sequence[Layer] = (),
    *,
    asked: str | None = None,
    deterministic: bool = False,
    pick: Pick | None = None,
) -> Options:
    """Returns the options with the kernel that was `asked` for, or else the likeliest, unless `pick` takes another.

    On an accelerator, `layers` are the recurrences that the kernel would have to run.
    """
    able = candidates(options, device, batch_size, layers, asked=asked, deterministic=deterministic)
    name = pick(able) if pick else next(iter(able))
    return able[cpu.kernel() if name == "cpp" else name]


def candidates(
    options: Options,
    device: jax.Device,
    batch_size: int,
    layers: Sequence[Layer],
    *,
    asked: str | None = None,
    deterministic: bool = False,
) -> dict[str, Options]:
    """Returns the options for each kernel that could run, with the likeliest first and the scan last."""
    able = list(_BY_PLATFORM.get(device.platform, ()))
    if device.platform == "cpu":
        able = able if asked or batch_size >= cpu.LEAST_BATCH else []
    elif options.rematerialize or not layers:
        able = []
    else:
        able = [name for name in able if all(kernels.offers(name, layer.operation) for layer in layers)]
        if "cudnn" in able and not asked and max(layer.units for layer in layers) > _MOST_UNITS_FOR_TRITON:
            able.remove("triton")
        if "cudnn" in able and deterministic:  # XLA's promise does not cover it.
            able.remove("cudnn")
    if asked not in (None, "scan", *able):
        raise InputError(
            f"--kernel={asked} cannot run this network on a {device.platform.upper()}. "
            f"Choose {' or '.join([*able, 'scan'])}, or leave it out."
        )
    return {name: _using(options, name, device) for name in [*([asked] if asked else able), "scan"]}


def _using(options: Options, kernel: str, device: jax.Device) -> Options:
    capability = round(10 * float(device.compute_capability)) if kernel == "triton" else None
    return options._replace(kernel=kernel, compute_capability=capability)

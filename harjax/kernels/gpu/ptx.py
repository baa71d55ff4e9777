"""Turns our Triton kernels into PTX, once for each user.

jax-triton keeps nothing between processes, and has no setting for what is changed here. So this
module stands in for one of its functions, and passes other people's kernels through to it.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import json
from collections.abc import Callable
from typing import Any

import triton
from jax_triton import triton_lib
from packaging.requirements import Requirement

from harjax.config.folders import cache_folder
from harjax.errors import InputError

# The names of our kernels begin with this.
PREFIX = "harjax_"
# From each compute capability on, the oldest PTX that serves. Left alone, Triton writes the newest that its own
# assembler takes. JAX's, which assembles it at launch, may be older.
_PTX_VERSIONS = {0: 80, 100: 86, 101: 88, 110: 90, 120: 87, 121: 88}


@functools.cache
def take_over() -> None:
    """Raises an `ImportError` for a jax-triton that lacks the function, and an `InputError` for too old a Triton."""
    # pip never installs such a pair, but a package that was copied to a machine can make one.
    for needed in map(Requirement, importlib.metadata.requires("jax-triton") or ()):
        if needed.name == "triton" and not needed.specifier.contains(triton.__version__, prereleases=True):
            raise InputError(
                f"This jax-triton needs {needed}, and {triton.__version__} is installed. "
                "Upgrade Triton, or install jax-triton 0.3.1, which works with Triton 3.6."
            )
    from jax_triton.triton_lib import compile_ttir_to_ptx_inplace as original

    triton_lib.compile_ttir_to_ptx_inplace = functools.partial(_compiled, original)


def _compiled(original: Callable[..., Any], module: Any, backend: Any, options: Any, capability: int) -> Any:
    source = str(module)
    if f"@{PREFIX}" not in source:
        return original(module, backend, options, capability)
    options = dataclasses.replace(
        options,
        # Told of a cluster, Triton would divide each block's work again, with some twenty barriers a step.
        # So only the launch knows of it.
        num_ctas=1,
        ptx_version=_PTX_VERSIONS[max(first for first in _PTX_VERSIONS if first <= capability)],
        # Without a limit, the assembler spills a few registers in order to fit one more block.
        maxnreg=255,
    )
    versions = triton.__version__, importlib.metadata.version("jax-triton")
    identity = repr((versions, capability, options, source))
    path = cache_folder() / "kernels" / f"ptx-{hashlib.sha256(identity.encode()).hexdigest()[:16]}.json"
    with contextlib.suppress(OSError, ValueError, TypeError):  # A file that was cut short is no JSON.
        return triton_lib.CompilationResult(**json.loads(path.read_text()))
    result = original(module, backend, options, capability)
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(dataclasses.asdict(result) | {"ttgir": "", "llir": ""}))
    return result

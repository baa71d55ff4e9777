"""Builds the C++ kernels at first use, and offers them to XLA.

They are compiled here, and not at installation, because they must match the installed jaxlib. One library
holds the code for every kind of vector, so it serves all the nodes of a cluster.
"""

import ctypes
import functools
import hashlib
import logging
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from datasets_builders.errors import unknown
from harjax.hardware import failures
from harjax.hardware.machine import cache_folder

log = logging.getLogger(__name__)

# In the order of handlers.cc.
VECTORS = ("portable", "avx2", "avx512")

_SOURCES = Path(__file__).parent
_HANDLERS = (
    "lstm_forward",
    "lstm_backward",
    "norm_measure",
    "norm_apply",
    "norm_reduce",
    "norm_backward",
    "convolution_forward",
    "convolution_backward",
    "sum",
    "threefry",
)
_FLAGS = ("-std=c++17", "-fPIC", "-pthread", "-fopenmp-simd", "-ffp-contract=fast", "-w")
_X86_FLAGS = {"avx2": ("-mavx2", "-mfma"), "avx512": ("-mavx512f", "-mavx512vl", "-mfma")}
# With these, the library needs only the C runtime, and shares no name with whatever libstdc++ the process has.
_SELF_CONTAINED = ("-static-libstdc++", "-static-libgcc", f"-Wl,--version-script={_SOURCES / 'exports.map'}")
# Flags that choose instructions, such as -march=native. Each kind of vector has its own.
_INSTRUCTIONS = re.compile(r"-m(?!tune=|32$|64$|macos|no-)")
# After a device has failed. Sums of other work, as in a sweep, are over much sooner.
_STALE_SUM_MILLISECONDS = 1000
_LOCK = threading.Lock()


class BuildError(RuntimeError):
    """The library cannot be made or opened on this machine."""


def load() -> ctypes.CDLL:
    """Returns the library, whose handlers XLA then knows as `harjax_<name>`."""
    with _LOCK:
        loaded = _load_once()
    if isinstance(loaded, BuildError):
        raise loaded
    return loaded


def widest_vectors() -> int:
    """Returns the best kind of vector that this CPU has and `HARJAX_VECTORS` allows, as an index into `VECTORS`."""
    if (most := os.getenv("HARJAX_VECTORS") or VECTORS[-1]) not in VECTORS:
        raise unknown("HARJAX_VECTORS", most, VECTORS)
    return min(load().harjax_widest_vectors(), VECTORS.index(most))


def call(
    handler: str,
    shapes: list[tuple[int, ...]],
    *arrays: jax.Array,
    dtype: Any = np.float32,
    **attributes: int,
) -> list[jax.Array]:
    """Calls a handler for results of the given shapes. Under `vmap` it gets the whole stack at once."""
    results = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]
    typed = {
        name: value if isinstance(value, bool) else np.int64(value) for name, value in attributes.items()
    }
    return list(jax.ffi.ffi_call(f"harjax_{handler}", results, vmap_method="broadcast_all")(*arrays, **typed))


@functools.cache
def _load_once() -> ctypes.CDLL | BuildError:
    try:
        library = open_or_build([_SOURCES / "__pycache__", cache_folder() / "kernels"])
        for name in (f"harjax_{handler}" for handler in _HANDLERS):
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(getattr(library, name)), platform="cpu")
    except (BuildError, OSError, jax.errors.JaxRuntimeError) as error:
        return BuildError(str(error))
    library.harjax_widest_vectors.restype = library.harjax_tile.restype = ctypes.c_int64
    library.harjax_tile.argtypes = [ctypes.c_int64] * 2
    failures.rescuers.append(lambda: library.harjax_abandon_sums(ctypes.c_int64(_STALE_SUM_MILLISECONDS)))
    return library


def open_or_build(folders: list[Path]) -> ctypes.CDLL:
    """Opens the library from one of the folders, or else builds it in the first that can be written to."""
    name = f"kernels-{_identity()}.so"
    for folder in folders:
        if _is_whole(folder / name):
            try:
                return ctypes.CDLL(str(folder / name))
            except OSError as error:  # As when it was built on a node with newer libraries.
                log.info("The CPU kernels do not load here: %s", error)
    for folder in folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch = tempfile.TemporaryDirectory(dir=folder)
        except OSError:
            continue
        with scratch:
            built = _build(Path(scratch.name))
            # Opening a library that was cut short would end the process, so it ends in its own checksum.
            content = built.read_bytes()
            built.write_bytes(content + hashlib.sha256(content).digest())
            return ctypes.CDLL(str(built.replace(folder / name)))
    raise BuildError(f"{folders[-1]} cannot be written to; set XDG_CACHE_HOME")


def _is_whole(path: Path) -> bool:
    try:
        content = path.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _users_flags() -> list[str]:
    return [flag for flag in shlex.split(os.getenv("CXXFLAGS", "")) if not _INSTRUCTIONS.match(flag)]


def _identity() -> str:
    system = (jaxlib.__version__, platform.system(), platform.machine(), platform.libc_ver())
    digest = hashlib.sha256(repr((system, _FLAGS, _X86_FLAGS, _SELF_CONTAINED[:2], _users_flags())).encode())
    for source in sorted([*_SOURCES.glob("*.h"), *_SOURCES.glob("*.cc")]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _compiler() -> list[str]:
    named = shlex.split(os.getenv("CXX", ""))
    for command in [named] if named else [["c++"], ["g++"], ["clang++"]]:
        if shutil.which(command[0]):
            return [word for word in command if not _INSTRUCTIONS.match(word)]
    raise BuildError("there is no C++ compiler; install g++ or clang, or name one in CXX")


def _build(folder: Path) -> Path:
    compiler = [*_compiler(), *_FLAGS]
    log.info("Building the CPU kernels. This happens once.")
    if chosen := list(filter(_INSTRUCTIONS.match, f"{os.getenv('CXX')} {os.getenv('CXXFLAGS')}".split())):
        log.info(
            "They are built without %s, since one library serves every kind of processor.", " ".join(chosen)
        )

    def run(*arguments: str | Path) -> None:
        done = subprocess.run([*compiler, *arguments, *_users_flags()], capture_output=True, text=True)
        if done.returncode:
            lines = done.stderr.splitlines() or [f"status {done.returncode}"]
            raise BuildError(
                f"{compiler[0]} failed: {next((line for line in lines if 'error' in line), lines[-1])}"
            )

    units: dict[str, tuple[str | Path, ...]] = {
        "handlers": (_SOURCES / "handlers.cc", "-O1", "-ftree-vectorize", "-I", jax.ffi.include_dir())
    }
    for vectors in VECTORS if platform.machine() == "x86_64" else VECTORS[:1]:
        units[vectors] = (
            _SOURCES / "variant.cc",
            "-O2",
            f"-DVARIANT={vectors}",
            *_X86_FLAGS.get(vectors, ()),
        )
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda name: run("-c", *units[name], "-o", folder / f"{name}.o"), units))
    linking: tuple[str | Path, ...] = (
        "-shared",
        *(folder / f"{name}.o" for name in units),
        "-o",
        folder / "kernels.so",
    )
    try:
        run(*linking, *_SELF_CONTAINED)
    except BuildError:  # macOS has no static runtime, and some distributions pack it apart.
        run(*linking)
    return folder / "kernels.so"

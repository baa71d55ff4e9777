"""Runs a decoder in another process, within a limit on memory, since a damaged file can make it crash."""

import contextlib
import os
import resource
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File, growth_limit, too_large

Result = TypeVar("Result")


def decoded(file: File, decoder: Callable[[bytes], Result]) -> Result:
    """Returns what a module's function makes of a file's content. One process serves all files."""
    import loky  # Unlike the standard library's pool, it does not run the user's script again.

    pool = loky.get_reusable_executor(1, env={"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"})
    with decoding(file):
        try:
            return pool.submit(_within_a_limit, decoder, file.read()).result()
        except loky.BrokenProcessPool:
            raise ValueError("its decoder crashed, or ran out of memory") from None


def _within_a_limit(decoder: Callable[[bytes], Result], content: bytes) -> Result:
    import psutil

    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # A crash is reported once, by the parent.
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    with contextlib.suppress(AttributeError, ValueError):  # Not Linux, or the limit is lower already.
        allowed = psutil.Process().memory_info().data + growth_limit(len(content))
        resource.setrlimit(resource.RLIMIT_DATA, (allowed, limits[1]))
    try:
        return decoder(content)
    except MemoryError:
        raise
    except BaseException as error:  # A panic in Rust is no Exception, and cannot be sent back as it is.
        raise ValueError(str(error) or type(error).__name__) from None
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)


@contextlib.contextmanager
def decoding(file: File) -> Iterator[None]:
    """Explains a library's failure. They raise almost any exception on a damaged file, and warn of trifles."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except MemoryError:
        raise too_large(file) from None
    except (Exception, pl.exceptions.PanicException) as error:
        cause = (str(error) or type(error).__name__).splitlines()[0][:100]
        raise InputError(f"{file} is truncated, damaged or locked ({cause!r}). Get a new copy.") from error

"""The entry point: picks a command, and turns expected failures into a message and an exit status."""

import atexit
import gc
import importlib
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence

import harjax
from datasets_builders.errors import unknown
from harjax.cli import flags
from harjax.cli.help import describe
from harjax.errors import DivergedError, InputError

# Each is a module of harjax.cli.commands with an `EXAMPLE`, its `FLAGS` as dataclasses, and `run`, which takes those.
COMMANDS = {
    "train": "Train a model and score it on held-out subjects.",
    "sweep": "Train a grid or a search of settings, seeds and folds, and rank them.",
    "finetune": "Continue a checkpoint with new people or more data.",
    "evaluate": "Score a checkpoint on any dataset that it can read.",
    "compare": "Set finished runs side by side, on the windows that they share.",
    "predict": "Turn a recording into a timeline of activities.",
    "export": "Write a network as ONNX or StableHLO.",
    "compile": "Build the training step for a GPU or TPU, without one.",
    "experiment": "Run a study; without a name, list them.",
    "inspect": "Show how a recording or a study is read, before training on it.",
    "datasets": "List the datasets, and which are prepared.",
    "doctor": "List the devices and versions, check each kernel, and train a tiny network.",
}
_HELP = {"--help", "-help", "-h", "--helpfull", "--helpshort"}
# At Python's default threshold, garbage collection over JAX's many objects delays the first step.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command, and returns the exit status: 2 for bad input, 1 for failed work, 128 + a signal."""
    arguments = sys.argv[1:] if arguments is None else arguments
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(_skip_the_last_collection)
    _log_to_stderr()
    try:
        status = _dispatch(*arguments) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # As in `harjax ... | head`.
        for stream in (sys.stdout, sys.stderr):  # Or Python's flush at exit would fail too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt as stop:  # Or harjax's `Interrupted`, which has a message and a signal.
        return _fail(str(stop) or "Stopped.", 128 + getattr(stop, "signal_number", signal.SIGINT))
    except Exception as error:
        return _report(error)


def _report(error: Exception) -> int:
    """Prints an expected failure and returns its exit status. Any other error is a bug, and keeps its traceback."""
    notes = getattr(error, "__notes__", ())
    if hasattr(error, "harjax_user_code"):  # It can be of any type, so this comes first.
        return _fail("\n".join([*notes, f"{type(error).__name__}: {error}"]), 2)
    if isinstance(error, InputError):
        return _fail(error, 2)
    if isinstance(error, DivergedError | OSError):
        return _fail(error, 1)

    from harjax.hardware.failures import DeviceError
    from harjax.hardware.lifeline import lost_contact
    from harjax.hardware.memory import is_out_of_memory

    if isinstance(error, DeviceError):
        _fail("\n".join([str(error), *notes]), 1)
        if error.stuck:  # JAX would wait for the other devices for ever as Python exits.
            sys.stdout.flush()
            os._exit(1)
        return 1
    if is_out_of_memory(error):
        first_line = str(error).partition("\n")[0]
        return _fail(f"Out of memory. {first_line}\nLower --batch_size, --units or --layers.", 1)
    if message := lost_contact(error):
        return _fail(message, 1)
    raise error


def _skip_the_last_collection() -> None:
    """Skips the garbage collection at exit, which takes a second. Triton and ONNX would then report leaks."""
    if sys.modules.keys().isdisjoint({"triton", "onnx"}):
        gc.freeze()


def _dispatch(name: str = "help", *arguments: str) -> int | None:
    if name in (*_HELP, "help"):
        listing = "\n".join(f"  {name:<12}{summary}" for name, summary in COMMANDS.items())
        print(
            f"Usage: harjax COMMAND --flag=value ...\n\n{listing}\n\n`harjax COMMAND --help` lists its flags."
        )
    elif name == "--version":
        print(f"harjax {harjax.__version__}")
    elif name in COMMANDS:
        command = importlib.import_module(f"harjax.cli.commands.{name}")
        groups = flags.groups_of(command, arguments)
        if _HELP.isdisjoint(arguments):
            return command.run(*flags.parse(groups, arguments))
        usage = " --flag=value ... [--flagfile=FILE]" if groups else ""
        remark = "Defaults are in brackets." if groups else "It has no flags."
        print(
            f"Usage: harjax {name}{usage}\n\n{COMMANDS[name]} {remark}\n\nExample:\n  harjax {name} {command.EXAMPLE}"
            f"\n\n{describe(groups, full='--helpfull' in arguments)}".rstrip()
        )
    else:
        raise unknown("command", name, COMMANDS)
    return 0


def _fail(message: object, status: int) -> int:
    print(f"harjax: {message}", file=sys.stderr)
    # After a signal the other hosts are stopping too, and ending them now would cut their last save short.
    if status < 128 and (lifeline := sys.modules.get("harjax.hardware.lifeline")):
        lifeline.fail(status)
    return status


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _log_to_stderr() -> None:
    # Escapes names that the locale cannot encode, as stderr does.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for package in ("harjax", "datasets_builders"):
        logger = logging.getLogger(package)
        logger.handlers, logger.propagate = [_Stderr()], False
        logger.setLevel(logging.INFO)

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
from harjax.errors import DivergedError, InputError, Interrupted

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
_HELP = ("--help", "-help", "-h", "--helpfull", "--helpshort")
# At Python's default, searching JAX's many objects for cycles delays the first step.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command, and returns the exit status: 2 for bad input, 1 for failed work, 128 + a signal."""
    arguments = sys.argv[1:] if arguments is None else arguments
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(_skip_the_last_collection)
    _log_to_stderr()
    try:
        status = _dispatch(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # As in `harjax ... | head`.
        for stream in (sys.stdout, sys.stderr):  # Or Python would complain of the same as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return 128 + signal.SIGPIPE
    except InputError as error:
        return _fail(error, 2)
    except (DivergedError, OSError) as error:
        return _fail(error, 1)
    except Interrupted as stop:
        return _fail(stop, 128 + stop.signal_number)
    except KeyboardInterrupt:
        return _fail("Stopped.", 128 + signal.SIGINT)
    except Exception as error:
        from harjax.hardware.failures import DeviceError
        from harjax.hardware.lifeline import lost_contact
        from harjax.hardware.memory import is_out_of_memory

        if isinstance(error, DeviceError):
            _fail("\n".join([str(error), *getattr(error, "__notes__", ())]), 1)
            if error.stuck:
                sys.stdout.flush()
                os._exit(1)
            return 1
        if message := lost_contact(error):
            return _fail(message, 1)
        if not is_out_of_memory(error):
            raise
        return _fail(
            f"Out of memory. {(str(error) or ' ').splitlines()[0]}\nLower --batch_size, --units or --layers.",
            1,
        )


def _skip_the_last_collection() -> None:
    """Spares a second's search for cycles at exit, unless a library is loaded that would report them as leaks."""
    if sys.modules.keys().isdisjoint({"triton", "onnx"}):
        gc.freeze()


def _dispatch(arguments: Sequence[str]) -> int:
    if not arguments or arguments[0] in (*_HELP, "help"):
        listing = "\n".join(f"  {name:<12}{summary}" for name, summary in COMMANDS.items())
        print(
            f"Usage: harjax COMMAND --flag=value ...\n\n{listing}\n\n`harjax COMMAND --help` lists its flags."
        )
        return 0
    name, *rest = arguments
    if name == "--version":
        print(f"harjax {harjax.__version__}")
        return 0
    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    command = importlib.import_module(f"harjax.cli.commands.{name}")
    groups = flags.groups_of(command, rest)
    if set(rest) & set(_HELP):
        example = f"Example:\n  harjax {name} {command.EXAMPLE}".rstrip()
        if groups:
            usage = f"Usage: harjax {name} --flag=value ... [--flagfile=FILE]"
            listed = describe(groups, full="--helpfull" in rest)
            print(f"{usage}\n\n{COMMANDS[name]} Defaults are in brackets.\n\n{example}\n\n{listed}")
        else:
            print(f"Usage: harjax {name}\n\n{COMMANDS[name]} It has no flags.\n\n{example}")
        return 0
    return command.run(*flags.parse(groups, rest)) or 0


def _fail(message: object, status: int) -> int:
    print(f"harjax: {message}", file=sys.stderr)
    # After a signal the other processes are stopping too, and the writer must be left to save.
    if status < 128 and (lifeline := sys.modules.get("harjax.hardware.lifeline")):
        lifeline.fail(str(message), status)
    return status


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _log_to_stderr() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # As stderr does, for a name that the locale cannot spell.
        sys.stdout.reconfigure(errors="backslashreplace")
    for package in ("harjax", "datasets_builders"):
        logger = logging.getLogger(package)
        logger.handlers, logger.propagate = [_Stderr()], False
        logger.setLevel(logging.INFO)

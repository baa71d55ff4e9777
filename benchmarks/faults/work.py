"""The work that is killed: small models on simulated data, which save at every chance."""

import logging
import os
from pathlib import Path

import numpy as np

import harjax
from harjax.storage import checkpoints, opening
from harjax.storage.remote.paths import as_path

# Leases last a thirtieth of their usual length here, and Google's second between writes shrinks with them.
SECONDS_BETWEEN_WRITES = 1 / 30
KINDS = ("run", "sweep", "fine-tune")
# Imported once, before the processes are forked, so that the kills fall on the work.
PRELOADED = [
    __name__,
    "harjax.sweeps.runner",
    "harjax.incremental.finetuning",
    "harjax.results.figures",
    "scipy.special",
    "tensorboard.summary.writer.record_writer",
]


def _windows(subjects: range) -> harjax.Windows:
    random = np.random.default_rng(subjects.start)
    subject, label = np.repeat(subjects, 300), np.tile([0, 1, 2], 100 * len(subjects))
    phase = (1 + label[:, None, None]) * np.arange(64)[:, None] / 3 + random.uniform(0, 6, (len(label), 1, 3))
    signal = np.sin(phase) + random.normal(0, 1, phase.shape) + [0, 0, 9.8]
    return harjax.from_arrays(signal, label, subject, rate_hz=20)


def do(kind: str, workdir: str, parent: Path, environment: dict[str, str]) -> None:
    """Starts or resumes one piece of work."""
    os.environ.update(environment)
    logging.getLogger("harjax").setLevel(logging.ERROR)
    machine: dict = {"devices": 1, "save_every_s": 0}
    config = harjax.Config(
        model="blstm", units=32, epochs=6 if kind == "sweep" else 16, batch_size=4, **machine
    )
    if kind == "run":
        harjax.train(config, workdir, data=_windows(range(6)))
    elif kind == "sweep":
        harjax.sweep(config, {"seed": range(3)}, workdir, data=_windows(range(6)))
    else:
        harjax.finetune(
            parent, harjax.FinetuneConfig(epochs=32, **machine), workdir, data=_windows(range(6, 9))
        )


def _runs(workdir: str) -> dict[str, Path]:
    return {"": as_path(workdir)} | {path.name: path for path in (as_path(workdir) / "trials").glob("*")}


def saved(workdir: str) -> dict[str, tuple[int, int]]:
    """Returns the epoch and the step of each run's newest checkpoint. Raises if that one is damaged."""
    reached = {}
    for name, folder in _runs(workdir).items():
        if number := checkpoints.newest_number(folder):
            (progress,) = opening.find(folder / checkpoints.FOLDER / str(number)).progress.values()
            reached[name] = len(progress["history"]), progress["step"]
    return reached


def results(workdir: str) -> dict[str, bytes]:
    """Returns all that must not differ: each run's predictions, scores and final weights."""
    found: dict[str, bytes] = {}
    for name, folder in _runs(workdir).items():
        found |= {
            f"{name}/{file}": (folder / file).read_bytes() for file in ("predictions.csv", "result.json")
        }
        found |= {f"{name}/{key}": array.tobytes() for key, array in opening.find(folder).arrays.items()}
    return found

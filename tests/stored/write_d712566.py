"""Writes d712566.tar.xz, from simulated people. It ran once, in that release, and is kept as the archive's record.

The archive is laid out as work_v1.zip is. `adapted.json` has the calibrated probabilities of each model, and those
with a person's adapter. `prepared` holds recordings of format version 3, and clips of version 4.
"""

import json
import os
import shutil
import signal
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import harjax
from harjax.cli.main import main
from harjax.training import loop
from harjax.training.run import Run
from tests.harjax import toys

DATA = "--dataset=recordings --source=study.csv --window=16 --stride=16"
SMALL = "--epochs=3 --batch_size=8 --replay_windows=2 --reference_windows=4 --devices=1 --save_every_s=0"
TRAIN = f"{DATA} {SMALL}"
BLSTM = "--model=blstm --units=4"
INDRNN = "--features=all"
NEW = "--checkpoint=blstm --dataset=recordings --source=new.csv"
UPDATE = f"{NEW} --devices=1 --save_every_s=0"
COMMANDS = {
    "spectral_blstm": f"train {TRAIN} --stem=4 --units=4 --hidden_units=4 --patience=3",
    "conv_blstm": f"train {TRAIN} --model=conv_blstm --stem=4 --units=4",
    "lstm": f"train {TRAIN} --model=lstm --units=4",
    "blstm": f"train {TRAIN} {BLSTM}",
    "mblstm": f"train {TRAIN} --model=mblstm --first_units=2 --hidden_units=2 --units=2",
    "indrnn": f"train {TRAIN} {INDRNN} --model=indrnn --layers=1 --units=4",
    "residual_indrnn": f"train {TRAIN} {INDRNN} --model=residual_indrnn --layers=1 --units=4",
    "dense_indrnn": f"train {TRAIN} {INDRNN} --model=dense_indrnn --growth=2 --blocks=1",
    "bigru": f"train {TRAIN} --model=bigru --model.units=4 --model.layers=1",
    "deep_conv_lstm": f"train {TRAIN} --model=deep_conv_lstm --model.convolutions=1 --model.filters=2 "
    "--model.units=2",
    "custom": f"train {TRAIN} --model=networks.py",
    "boosted_stream": f"train {DATA} --model=boosted_stream --block_size=30 --mapping=tree",
    "forest": f"train {DATA} --model=forest --trees=2",
    "svm": f"train {DATA} --model=svm",
    "knn": f"train {DATA} --model=knn",
    "child": f"train {TRAIN} --init=blstm",
    "adapters": f"finetune {UPDATE} --shots=2",
    "shots": f"finetune {UPDATE} --shots=2 --pull=0.1",
    "grid": f"sweep {TRAIN} --model=blstm --grid=units=3,4 --grid=layers=1,2",
    "search": f"sweep {TRAIN} {BLSTM} --search=learning_rate=1e-5:1e-1:log --trials=5 --prune",
    "updates": f"sweep {UPDATE} --shots=2 --epochs=2 --grid=pull=0,0.1",
    "folds": f"sweep {DATA} --model=forest --folds=3 --grid=trees=1,2",
    "pruned_folds": f"sweep {TRAIN} {BLSTM} --folds=2 --grid=learning_rate=1e-6,0.2 --prune",
    "searched_folds": f"sweep {DATA} --model=knn --folds=2 --search=neighbours=1:20 --trials=11",
    "evaluation": "evaluate --checkpoint=blstm --dataset=recordings --source=mixed.csv",
}
# The save after which each is stopped: the run's number, its epoch and its step.
STOPS = {
    "spectral_blstm": (0, 1, 2),
    "child": (0, 1, 2),
    "shots": (0, 5, 0),
    "grid": (1, 1, 2),
    "search": (3, 0, 2),
}


def stopping_at(run_number, epoch, step):
    """Returns a `Run.save` that presses Ctrl-C once the nth run has come that far."""
    save, seen = Run.save, []

    def saving(run):
        save(run)
        seen.extend([run.workdir] * (run.workdir not in seen))
        progress = run.members[0].progress
        if seen.index(run.workdir) == run_number and (progress.epoch, progress.step) == (epoch, step):
            os.kill(os.getpid(), signal.SIGINT)

    return saving


def write_studies():
    toys.write_study(Path("study.csv"), ("ann", "bob", "cy", "di", "ed"))
    toys.write_study(Path("new.csv"), ("flo", "gus"))
    # Nobody is said to sit, so the model gives a class that the data lacks.
    Path("mixed.csv").write_text(Path("new.csv").read_text().replace(",sit,", ",walk,"))
    shutil.copy(Path(toys.__file__).parent / "models/custom/networks.py", "networks.py")


def write_prepared():
    readings = {
        "prepared": {"source": "study.csv", "window": 16, "stride": 80},
        "clips": {"source": "clips.csv", "windowing": "whole"},
    }
    header, *lines = Path("new.csv").read_text().splitlines()
    Path("clips.csv").write_text("\n".join([header, *lines[30:-50]]))
    for name, reading in readings.items():
        windows = harjax.load_dataset(harjax.Config(dataset="recordings", data_dir="prepared", **reading))
        columns = ("signal", "label", "subject", "file_s", "length")
        np.savez(
            name, **{each: getattr(windows, each) for each in columns if getattr(windows, each) is not None}
        )


def write_answers():
    np.save("signal.npy", windows := toys.windows(subjects=[9], each=1).signal)
    models = {name: harjax.load(name) for name in COMMANDS if name != "evaluation"}
    answers = {name: model.probabilities(windows).tolist() for name, model in models.items()}
    Path("probabilities.json").write_text(json.dumps(answers))
    models["adapters:flo"] = harjax.load("adapters", person="flo")
    answers = {name: model.probabilities(windows, calibrated=True).tolist() for name, model in models.items()}
    Path("adapted.json").write_text(json.dumps(answers))


def write():
    loop._CALL_SECONDS = 0  # One step a call, so that a run can stop anywhere.
    write_studies()
    for name, command in COMMANDS.items():
        assert main([*command.split(), f"--workdir={name}"]) == 0
        if name in STOPS:
            Path("unbroken", name).mkdir(parents=True)
            for file in ("predictions.csv", "result.json"):
                shutil.copy(Path(name, file), Path("unbroken", name))
            shutil.rmtree(name)
            with mock.patch.object(Run, "save", stopping_at(*STOPS[name])):
                assert main([*command.split(), f"--workdir={name}"]) == 130
    write_answers()
    write_prepared()
    Path("commands.json").write_text(json.dumps(COMMANDS, indent=1))
    for clutter in ("report.html", "tensorboard", "*.lock", "source_digests", "__pycache__"):
        for path in list(Path().rglob(clutter)):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    for series in list(Path().rglob("checkpoints")):  # The newest of each is enough, and halves the archive.
        for earlier in sorted(series.glob("[0-9]*"), key=lambda path: int(path.name))[:-1]:
            shutil.rmtree(earlier)
    # Orbax names the scratch folder there, and never reads it.
    for mark in Path().rglob("commit_success.txt"):
        mark.write_text("")


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as data:
        os.environ["TFDS_DATA_DIR"] = data
        os.chdir(scratch)
        write()
        with tarfile.open(archive, "w:xz") as tar:
            tar.add(".")

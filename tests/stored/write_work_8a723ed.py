"""Writes work_8a723ed.zip, from simulated people. It ran once, in that release, and is kept as the archive's record.

The archive is laid out as work_v1.zip is. `prepared` is a prepared dataset of format version 2.
"""

import json
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import harjax
from harjax.cli.main import main
from harjax.training import loop
from harjax.training.run import Run
from tests.harjax import toys

DATA = "--dataset=recordings --window=16 --stride=16"
SMALL = "--epochs=3 --batch_size=8 --replay_windows=2 --reference_windows=4 --devices=1 --save_every_s=0"
TRAIN = f"{DATA} --source=study.csv {SMALL}"
BLSTM = "--model=blstm --units=4"
UPDATE = "--checkpoint=parent --dataset=recordings --source=new.csv --devices=1 --save_every_s=0"
COMMANDS = {
    "parent": f"train {TRAIN} {BLSTM}",
    "default": f"train {TRAIN} --stem=4 --units=4 --hidden_units=4 --patience=3",
    "averaged": f"train {TRAIN} {BLSTM} --average_epochs=3",
    "custom": f"train {TRAIN} --model=networks.py --optimizer=sgd",
    "pooled": "train --dataset=recordings,nmha/simulated --source=study.csv, --simulated_subjects=4 --rate_hz=20 "
    f"--window=16 --max_class_windows=12 {SMALL} {BLSTM}",
    "positions": f"train {DATA} --source=worn.csv --positions_as=channels {SMALL} {BLSTM}",
    "child": f"train {TRAIN} --init=parent",
    "contrastive": f"train {TRAIN} {BLSTM} --objective=contrastive",
    "pseudo": f"train {TRAIN} --init=parent --pseudo_labels=0.7 --labelled_subjects=ann",
    "exemplars": f"finetune {UPDATE} --shots=2 --exemplars=1",
    "shots": f"finetune {UPDATE} --shots=2 --pull=0.1",
    "search": f"sweep {TRAIN} {BLSTM} --search=learning_rate=1e-5:1e-1:log --trials=6 --prune",
}
# The save after which each is stopped: the run's number, its epoch and its step.
STOPS = {
    "default": (0, 1, 2),
    "averaged": (0, 2, 2),
    "custom": (0, 1, 2),
    "child": (0, 1, 2),
    "pseudo": (0, 1, 2),
    "shots": (0, 5, 0),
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
    header, *lines = Path("study.csv").read_text().splitlines()
    worn = [f"{position},{line}" for position in ("hip", "wrist") for line in lines]
    Path("worn.csv").write_text("\n".join([f"position,{header}", *worn]))
    shutil.copy(Path(toys.__file__).parent / "models/custom/networks.py", "networks.py")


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
    np.save("signal.npy", windows := toys.windows(subjects=[9], each=1).signal)
    models = {name: harjax.load(name) for name in COMMANDS if name != "contrastive"}
    answers = {
        name: model.probabilities(np.tile(windows, len(model.schema.channels) // 3)).tolist()
        for name, model in models.items()
    }
    Path("probabilities.json").write_text(json.dumps(answers))
    Path("commands.json").write_text(json.dumps(COMMANDS, indent=1))
    prepared = harjax.load_dataset(
        harjax.Config(dataset="recordings", source="worn.csv", window=16, stride=80, data_dir="prepared")
    )
    np.savez("prepared.npz", **{name: getattr(prepared, name) for name in ("signal", "label", "time_s")})
    for clutter in ("report.html", "tensorboard", "*.lock", "source_digests"):
        for path in Path().rglob(clutter):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    # Orbax names the scratch folder there, and never reads it.
    for mark in Path().rglob("commit_success.txt"):
        mark.write_text("")


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as data:
        os.environ["TFDS_DATA_DIR"] = data
        os.chdir(scratch)
        write()
        shutil.make_archive(str(archive.with_suffix("")), "zip")

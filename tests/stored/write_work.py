"""Writes work_v1.zip, from simulated people. It ran once, in release 0.1.0, and is kept as the archive's record.

The archive holds `study.csv`, a folder for each piece of work, the command lines in `commands.json`, and in
`unbroken/` what each command wrote when nothing stopped it.
"""

import json
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np

import harjax
from harjax.cli.main import main
from tests.harjax import toys

DATA = "--dataset=recordings --source=study.csv --window=16 --stride=16"
TRAIN = f"{DATA} --epochs=3 --batch_size=8 --replay_windows=2 --reference_windows=4 --devices=1"
UPDATE = "--checkpoint=parent --dataset=recordings --source=new.csv --devices=1"
COMMANDS = {
    "parent": f"train {TRAIN} --model=blstm --units=4",
    "run": f"train {TRAIN} --stem=4 --units=4 --save_every_s=0",
    "sweep": f"sweep {TRAIN} --model=blstm --units=4 --grid=learning_rate=0.03,0.01,0.02 --save_every_s=0",
    "per_subject": f"finetune {UPDATE} --shots=2 --per_subject --save_every_s=0",
}
# The save after which each is stopped.
STOPS = {"run": (0, 1, 2), "sweep": (1, 1, 2), "per_subject": (1, 5, 0)}


def stopping_at(run_number, epoch, step):
    """Returns a `Run.save` that presses Ctrl-C once the nth run has come that far."""
    from harjax.training.runs import Run

    save, seen = Run.save, []

    def saving(run):
        save(run)
        seen.extend([run.workdir] * (run.workdir not in seen))
        progress = run.members[0].progress
        if seen.index(run.workdir) == run_number and (progress.epoch, progress.step) == (epoch, step):
            os.kill(os.getpid(), signal.SIGINT)

    return saving


def write():
    from unittest import mock

    from harjax.training import loop, runs

    loop._CALL_SECONDS = 0  # One step a call, so that a run can stop anywhere.
    toys.write_study(Path("study.csv"), ("ann", "bob", "cy", "di", "ed"))
    toys.write_study(Path("new.csv"), ("flo", "gus"))
    for name, command in COMMANDS.items():
        assert main([*command.split(), f"--workdir={name}"]) == 0
        if name in STOPS:
            Path("unbroken", name).mkdir(parents=True)
            for file in ("predictions.csv", "result.json"):
                shutil.copy(Path(name, file), Path("unbroken", name))
            shutil.rmtree(name)
            with mock.patch.object(runs.Run, "save", stopping_at(*STOPS[name])):
                assert main([*command.split(), f"--workdir={name}"]) == 130
    update = harjax.FinetuneConfig(dataset="recordings", source="new.csv", epochs=2, devices=1)
    harjax.transfer("parent", update, "fused")
    np.save("signal.npy", windows := toys.windows(subjects=[9], each=1).signal)
    models = ("parent", "run", "sweep", "per_subject/subjects/flo", "fused", "fused/a")
    answers = {name: harjax.load(name).probabilities(windows).tolist() for name in models}
    Path("probabilities.json").write_text(json.dumps(answers))
    Path("commands.json").write_text(json.dumps(COMMANDS, indent=1))
    prepared = harjax.load_dataset(
        harjax.Config(simulated_subjects=1, window=20, stride=400, data_dir="prepared")
    )
    np.savez("prepared.npz", signal=prepared.signal, label=prepared.label, start=prepared.start)
    for clutter in ("report.html", "tensorboard", "*.lock"):
        for path in Path().rglob(clutter):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    for mark in Path().rglob(
        "commit_success.txt"
    ):  # Orbax names the scratch folder there, and never reads it.
        mark.write_text("")


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as data:
        os.environ["TFDS_DATA_DIR"] = data
        os.chdir(scratch)
        write()
        shutil.make_archive(str(archive.with_suffix("")), "zip")

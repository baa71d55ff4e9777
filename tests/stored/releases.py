"""What each release stored, as archives of its work on simulated people. This table drives `test_stored.py`.

An archive has a folder for each piece of work, their command lines in `commands.json`, and in `probabilities.json`
what each model gave for `signal.npy`. Never write one again: a new release adds its own, and a row here.
"""

import shutil
from pathlib import Path
from typing import NamedTuple


class Archive(NamedTuple):
    """Names the work within one archive.

    Attributes:
        models: How many have their probabilities stored.
        continued: The models that `finetune` can continue on the toy windows.
        unfinished: Work that was stopped. `unbroken/` has what each wrote when nothing stopped it.
        finished: Work whose command must succeed again, and train nothing.
        prepared: The settings of each copy in `prepared/`, by the .npz that has its columns.
    """

    release: str
    file: str
    models: int
    continued: tuple[str, ...]
    unfinished: tuple[str, ...] = ()
    finished: tuple[str, ...] = ()
    prepared: dict[str, dict] = {}  # noqa: RUF012 (never changed)

    def unpack(self, folder):
        shutil.unpack_archive(Path(__file__).parent / self.file, folder)


_INDRNNS = ("indrnn", "residual_indrnn", "dense_indrnn")
_RECORDINGS = {"dataset": "recordings", "window": 16, "stride": 80}

ARCHIVES = (
    Archive(
        "7af1e45",
        "v1.zip",
        models=9,
        continued=("blstm", "conv_blstm", "mblstm", *_INDRNNS, "boosted_stream", "finetuned"),
    ),
    Archive(
        "7af1e45",
        "work_v1.zip",
        models=6,
        continued=("parent", "run", "sweep", "per_subject/subjects/flo", "fused/a"),
        unfinished=("run", "sweep", "per_subject"),
        finished=("parent",),
        prepared={"prepared": {"simulated_subjects": 1, "window": 20, "stride": 400}},
    ),
    Archive(
        "8a723ed",
        "work_8a723ed.zip",
        models=11,
        continued=("exemplars", "default", "averaged", "custom", "child", "pseudo", "search"),
        unfinished=("default", "averaged", "custom", "child", "pseudo", "shots", "search"),
        finished=("pooled", "positions", "contrastive", "exemplars"),
        prepared={"prepared": _RECORDINGS | {"source": "worn.csv"}},
    ),
    Archive(
        "d712566",
        "d712566.tar.xz",
        models=24,
        continued=(
            *("adapters", "spectral_blstm", "conv_blstm", "lstm", "blstm", "mblstm", *_INDRNNS),
            *("bigru", "deep_conv_lstm", "custom", "boosted_stream", "grid", "search", "updates"),
        ),
        unfinished=("grid", "spectral_blstm", "child", "shots", "search"),
        finished=(
            *("adapters", "folds", "searched_folds", "updates", "evaluation", "conv_blstm", "lstm", "blstm"),
            *(
                "mblstm",
                *_INDRNNS,
                "bigru",
                "deep_conv_lstm",
                "custom",
                "boosted_stream",
                "forest",
                "svm",
                "knn",
            ),
        ),
        prepared={
            "prepared": _RECORDINGS | {"source": "study.csv"},
            "clips": {"dataset": "recordings", "source": "clips.csv", "windowing": "whole"},
        },
    ),
)
BY_FILE = {archive.file: archive for archive in ARCHIVES}

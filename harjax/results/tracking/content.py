"""What a tracker is sent of a folder. It never gets windows, weights, or where the data lies."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple, Self

from harjax.config import INCIDENTAL, Config, settings
from harjax.config.finetuning import FinetuneConfig
from harjax.results import verdicts
from harjax.results.measures import MEASURES
from harjax.storage import migrate
from harjax.storage.files import read_csv

_SETTINGS = {
    "command",
    "grid",
    "search",
    "rank_by",
    *settings.declared(Config),
    *settings.declared(FinetuneConfig),
}.difference(INCIDENTAL)
_FILES = ("report.html", "trials.csv", "result.json")
_PRIVATE = re.compile(
    # A report's sections that draw windows and name recordings.
    r'(?s)<section class="traced">.*?</section>'
    # The folders of an absolute path, a home path or a bucket's path, at the start of a word in HTML, JSON or CSV.
    r"""|(?<![^\s"'`=,;(\[>])(~|gs:/|s3:/)?/(?!\s)([^/"<>,\n]*[^/"<>,\s]/)+"""
)


class Content(NamedTuple):
    """A folder as it stands. `curves` has each epoch's metrics, and `files` each file's text by its name."""

    name: str
    settings: dict[str, Any]
    curves: dict[int, dict[str, float]]
    scores: dict[str, float]
    caveat: str
    files: dict[str, str]

    @classmethod
    def of(cls, workdir: Path, folder: Path, *, done: bool) -> Self:
        """Reads a folder. Unless it is `done`, any result there is that of a shorter run, and is left out."""
        config = migrate.read_config(folder) or migrate.read_config(workdir)
        config = json.loads(_PRIVATE.sub("", json.dumps(config)))
        # A sweep's metrics.csv is its best trial's, which has a record of its own.
        rows = [] if config["command"] == "sweep" else read_csv(folder / "metrics.csv")
        caveats = {row.pop("caveat", "") for row in rows}
        result = migrate.read_result(folder) if done else {}
        return cls(
            folder.resolve().name if folder == workdir else folder.relative_to(workdir).as_posix(),
            {name: value for name, value in config.items() if name in _SETTINGS and value is not None},
            {int(row["epoch"]): {name: float(cell) for name, cell in row.items() if cell} for row in rows},
            {
                "/".join(["score", *path, measure]): score[measure]
                for path, score in verdicts.scores_in(result)
                for measure in MEASURES
            },
            " ".join(verdicts.caveats(result) or caveats),
            {
                name: _PRIVATE.sub("", (folder / name).read_text("utf-8"))
                for name in _FILES
                if done and (folder / name).exists()
            },
        )

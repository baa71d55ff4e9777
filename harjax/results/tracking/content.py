"""What a tracker is told of a folder. It is never told of windows, weights, or where the data lies."""

import dataclasses
import hashlib
import json
import re
from pathlib import Path
from typing import Any, Self

from harjax.config import INCIDENTAL, Config, settings
from harjax.config.finetuning import FinetuneConfig
from harjax.config.folders import cache_folder
from harjax.results import outputs, verdicts
from harjax.results.measures import MEASURES
from harjax.storage import migrate
from harjax.storage.files import read_csv, read_json_if_any, write_bytes

_SETTINGS = {
    "command",
    "grid",
    "search",
    "rank_by",
    *settings.declared(Config),
    *settings.declared(FinetuneConfig),
}
_FILES = ("report.html", "trials.csv", "result.json")
# The folders of an absolute path, a path in a home folder or a bucket's, at the start of a word in HTML, JSON or CSV.
_FOLDERS = re.compile(r"""(?<![^\s"'`=,;(\[>])(~|gs:/|s3:/)?/(?!\s)([^/"<>,\n]*[^/"<>,\s]/)+""")


def _without_folders(text: str) -> str:
    return _FOLDERS.sub("", text)


def _to_send(file: Path) -> Path:
    """Returns a copy without folders' names. A report also loses the sections that draw windows and name files."""
    copy = (
        cache_folder() / "reports" / hashlib.sha256(str(file.resolve()).encode()).hexdigest()[:16] / file.name
    )
    text = re.sub(r'(?s)<section class="traced">.*?</section>', "", file.read_text(encoding="utf-8"))
    write_bytes(copy, _without_folders(text).encode())
    return copy


@dataclasses.dataclass(frozen=True)
class Content:
    """A folder as it stands. `curves` has the figures of each epoch, by its number."""

    settings: dict[str, Any]
    curves: dict[int, dict[str, float]]
    scores: dict[str, float]
    caveat: str
    files: list[Path]

    @classmethod
    def of(cls, workdir: Path, folder: Path, *, done: bool) -> Self:
        """Reads a folder. Unless it is `done`, a result there is that of a shorter run, and is left out."""
        config = read_json_if_any(folder / "config.json") or read_json_if_any(workdir / "config.json")
        config = json.loads(_without_folders(json.dumps(config)))
        shown = _SETTINGS.difference(INCIDENTAL)
        # A sweep's metrics.csv is its best trial's, which has a record of its own.
        rows = [] if config["command"] == "sweep" else read_csv(folder / "metrics.csv")
        result = migrate.read_result(folder) if done else None
        with_caveat = outputs.caveat_columns(result) if result else rows[0] if rows else {}
        return cls(
            settings={name: value for name, value in config.items() if name in shown and value is not None},
            curves={
                int(row["epoch"]): {
                    name: float(cell) for name, cell in row.items() if cell and name != "caveat"
                }
                for row in rows
            },
            scores={
                "/".join(["score", *path, measure]): score[measure]
                for path, score in verdicts.scores_in(result)
                for measure in MEASURES
            },
            caveat=with_caveat.get("caveat", ""),
            files=[_to_send(folder / name) for name in _FILES if done and (folder / name).exists()],
        )

    def digest(self, status: str) -> str:
        """Identifies what a record would hold, so that it is not sent twice."""
        sizes = [path.stat().st_size for path in self.files]
        return hashlib.sha256(
            json.dumps([status, self.settings, self.curves, self.scores, sizes]).encode()
        ).hexdigest()

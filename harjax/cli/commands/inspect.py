"""`harjax inspect`."""

import dataclasses
import json
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

from datasets_builders.options import STUDY_FILE, ReadOptions, setting
from datasets_builders.reading.names import printable
from harjax.cli.summaries import columns
from harjax.errors import InputError
from harjax.storage.files import write_bytes
from harjax.storage.own_files import refuse_to_replace
from harjax.storage.remote.paths import as_path

if TYPE_CHECKING:
    from datasets_builders.recordings.inspection import Inspection

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Files:
    source: str = setting("", "A recording, or a study: a table, a folder or an archive.", required=True)
    output: str | None = setting(None, "The page of plots; else inspection.html, or with --json none.")
    overwrite: bool = setting(False, "Replace an earlier draft of --write_study.")
    json: bool = setting(False, "Print one JSON object in place of the tables.")
    write_study: str | None = setting(
        None,
        "Write a draft of study.toml to this path; without a path, into the source's folder.",
        may_be_bare=True,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading(ReadOptions):
    NOT_FLAGS = ("simulated_subjects",)


EXAMPLE = "--source=study/ --layout='{subject}-{activity}-*'"
FLAGS = (Files, Reading)


def run(files: Files, options: Reading) -> None:
    source, page, study = as_path(files.source), None, None
    if files.output or not files.json:
        page = _check_output(as_path(files.output or "inspection.html"), "--output", ".html", True)
    if files.write_study is not None:
        study = as_path(files.write_study or (source / STUDY_FILE if source.is_dir() else STUDY_FILE))
        _check_output(study, "--write_study", ".toml", files.overwrite)

    from datasets_builders.recordings.description.draft import draft, outline
    from datasets_builders.recordings.inspection import inspect
    from datasets_builders.storage.location import source_path
    from harjax.storage.remote.sources import fetched, with_files_fetched

    with fetched(files.source) as local, with_files_fetched(options) as reading:
        path = source_path(local)
        try:
            inspection = inspect(path, reading)
        except InputError as refusal:
            if study and not study.exists():  # An outline must not replace a draft, which says more.
                _write_study(study, outline(path, reading, refusal))
            raise
        if study:
            _write_study(study, draft(path, reading, inspection, _relative_labels(reading, study, source)))
    print(json.dumps(inspection.summary(), indent=2, allow_nan=False) if files.json else _as_text(inspection))
    for warning in inspection.warnings:
        log.warning(warning)
    if page:
        from harjax.results.inspection import render

        write_bytes(page, render(inspection, files.source, options))
        log.info("Plots: %s", page)


def _check_output(path: Path, flag: str, suffix: str, overwrite: bool) -> Path:
    if path.suffix.lower() != suffix:
        raise InputError(f"{flag}={path} should end in {suffix}.")
    refuse_to_replace([path], overwrite, flag)
    return path


def _relative_labels(options: ReadOptions, study: Path, source: Path) -> str | None:
    """Returns `--labels` relative to the draft. A source's own study.toml may not name a file outside the source."""
    if options.labels is None or not isinstance(study, Path):
        return None
    path = os.path.relpath(Path(options.labels).expanduser(), study.parent)
    return None if path.startswith("..") and study.resolve() == (source / STUDY_FILE).resolve() else path


def _write_study(study: Path, text: str) -> None:
    write_bytes(study, text.encode())
    log.info(
        f"Drafted {study}. Pass it as --study={study}.\nA study.toml in the source's folder needs no flag."
    )


def _as_text(inspection: "Inspection") -> str:
    summary = inspection.summary()
    names = [
        (kind.capitalize(), ", ".join(summary[kind]) or "none named")
        for kind in ("subjects", "classes", "positions")
    ]
    gravity = "included" if summary["gravity"] else "removed"
    names.append(("Signal", f"{summary['seconds']:,.1f} s at {summary['rate_hz']:g} Hz, gravity {gravity}"))
    moments = [(name, *map("{:.3f}".format, summary[name])) for name in ("mean", "deviation")]
    tables = (
        columns(names),
        columns(inspection.minutes()),
        columns([("SI units", *summary["channels"]), *moments]),
    )
    return printable("\n\n".join([*tables, "\n".join(f"- {note}" for note in inspection.notes)]))

"""`harjax inspect`."""

import dataclasses
import json
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from datasets_builders.options import STUDY_FILE, ReadOptions, setting
from datasets_builders.reading.names import printable
from harjax.buckets.paths import as_path
from harjax.cli.summaries import columns
from harjax.errors import InputError
from harjax.storage.files import write_bytes
from harjax.storage.own_files import refuse_to_replace

if TYPE_CHECKING:
    from datasets_builders.recordings.inspection import Inspection

log = logging.getLogger(__name__)

_PAGE = "inspection.html"


@dataclasses.dataclass(frozen=True)
class Files:
    source: str = setting("", "A recording, or a study: a table, a folder or an archive.", required=True)
    output: str | None = setting(None, f"The page of plots; else {_PAGE}, or with --json none.")
    overwrite: bool = setting(False, "Replace an earlier draft of --write_study.")
    json: bool = setting(False, "Print one JSON object in place of the tables.")
    write_study: str | None = setting(
        None,
        "Draft a description there; alone, as study.toml in a folder that is the source.",
        may_be_bare=True,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading(ReadOptions):
    NOT_FLAGS = ("simulated_subjects",)


EXAMPLE = "--source=study/ --layout='{subject}-{activity}-*'"
FLAGS = (Files, Reading)


def run(files: Files, options: Reading) -> None:
    page, study = _page(files), _study(files)

    from datasets_builders.recordings.description.draft import draft, outline
    from datasets_builders.recordings.inspection import inspect
    from datasets_builders.storage.location import source_path
    from harjax.buckets.sources import fetched, with_files_fetched

    with fetched(files.source) as source, with_files_fetched(options) as reading:
        try:
            found = inspect(source, reading)
        except InputError as refusal:
            if study and not study.exists():  # An outline would be no gain over what the user has written.
                _write_study(study, outline(source_path(source), reading, refusal), files)
            raise
        if study:
            _write_study(
                study, draft(source_path(source), reading, found, _labels_from(study, files, reading)), files
            )
    summary = found.summary()
    print(json.dumps(summary, indent=2, allow_nan=False) if files.json else _as_text(found, summary))
    for warning in found.warnings:
        log.warning("%s", warning)
    if page:
        from harjax.results.inspection import render

        write_bytes(page, render(found, files.source, options))
        log.info("Plots: %s", page)


def _study(files: Files) -> Path | None:
    if files.write_study is None:
        return None
    source = as_path(files.source)
    is_bare = files.write_study.lower() in ("", "true")
    study = (
        as_path(files.write_study) if not is_bare else (source if source.is_dir() else Path()) / STUDY_FILE
    )
    if study.suffix.lower() != ".toml":
        raise InputError(f"--write_study={study} should name a .toml file.")
    refuse_to_replace([study], files.overwrite, "--write_study")
    return study


def _is_found_by_itself(study: Path, files: Files) -> bool:
    return study.resolve() == (as_path(files.source) / STUDY_FILE).resolve()


def _labels_from(study: Path, files: Files, options: ReadOptions) -> str | None:
    """Returns the path of `--labels` as a description may give it. One within a source names nothing outside."""
    if options.labels is None or not isinstance(study, Path):
        return None
    path = os.path.relpath(Path(options.labels).expanduser(), study.parent)
    return None if path.startswith("..") and _is_found_by_itself(study, files) else path


def _write_study(study: Path, text: str, files: Files) -> None:
    write_bytes(study, text.encode())
    use = (
        "It is read with the source from now on"
        if _is_found_by_itself(study, files)
        else f"Pass it as --study={study}"
    )
    log.info("Drafted %s. %s.", study, use)


def _page(files: Files) -> Path | None:
    if files.json and files.output is None:
        return None
    page = as_path(files.output or _PAGE)
    if page.suffix.lower() != ".html":
        raise InputError(f"--output={page} should name an .html file.")
    refuse_to_replace([page], overwrite=True)
    return page


def _as_text(found: "Inspection", summary: dict[str, Any]) -> str:
    names = [
        (kind.capitalize(), ", ".join(summary[kind]) or "none named")
        for kind in ("subjects", "classes", "positions")
    ]
    gravity = "included" if summary["gravity"] else "removed"
    signal = ("Signal", f"{summary['seconds']:,.1f} s at {summary['rate_hz']:g} Hz, gravity {gravity}")
    moments = [("SI units", *summary["channels"])]
    moments += [(name, *(f"{value:.3f}" for value in summary[name])) for name in ("mean", "deviation")]
    notes = "\n".join(f"- {note}" for note in found.notes)
    return printable(
        "\n\n".join([columns([*names, signal]), columns(found.minutes()), columns(moments), notes])
    )

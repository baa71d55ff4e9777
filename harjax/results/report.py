"""report.html: one file that opens offline and runs no script."""

import base64
import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

import harjax
from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.results import changes, error_analysis, verdicts
from harjax.results.measures import TITLES
from harjax.results.metrics import Predictions
from harjax.results.outputs import Histories
from harjax.storage.files import write_bytes


@functools.cache
def templates() -> jinja2.Environment:
    """Returns the pages' templates, which escape whatever they are given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("harjax.results"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": lambda share: "n/a" if share is None else f"{100 * share:.1f}%",
        "count": "{:,}".format,
        "flag": settings.as_text,
        "svg": lambda image: f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}",
        "png": lambda image: f"data:image/png;base64,{base64.b64encode(image).decode()}",
    }
    environment.globals |= {"caveats": verdicts.in_brackets, "titles": TITLES, "version": harjax.__version__}
    environment.globals |= {"in_points": changes.in_points, "describe_choices": changes.describe_choices}
    return environment


def write(
    workdir: Path,
    template: str,
    result: dict[str, Any],
    config: Any,
    histories: Histories | None = None,
    windows: Windows | None = None,
    predictions: Mapping[str, Predictions] | None = None,
    **extra: Any,
) -> None:
    """Renders `templates/<template>.html` from a result. `config` is a dataclass of settings, or a dictionary.

    With `predictions`, by part, the page traces their errors, and with the `windows` that they are of, their signals.
    """
    curves = None
    if histories and any(histories.values()):
        from harjax.results import figures  # Matplotlib takes a second to import.

        curves = figures.curves(histories, "block" if result["model"] == "boosted_stream" else "epoch")
    given = config if isinstance(config, dict) else dataclasses.asdict(config)
    shown = {name: value for name, value in given.items() if value not in (None, ())}
    page = templates().get_template(f"{template}.html")
    extra["errors"] = error_analysis.analyse(predictions or {}, windows)
    html = page.render(result=result, settings=shown, curves=curves, **extra)
    write_bytes(workdir / "report.html", html.encode())

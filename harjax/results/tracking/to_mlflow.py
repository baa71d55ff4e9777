"""Sends to MLflow, whose own environment variables choose the server and the experiment."""

import contextlib
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from harjax.config import settings
from harjax.results.tracking import Record, Send
from harjax.results.tracking.content import Content

_STATUSES = {None: "RUNNING", "done": "FINISHED", "failed": "FAILED"}


@contextlib.contextmanager
def connect(workdir: Path) -> Iterator[Send]:
    """Yields the function that sends. It uses a client of its own, and so leaves a user's active run alone."""
    client = MlflowClient()
    if not (experiment := os.getenv("MLFLOW_EXPERIMENT_ID")):
        name = os.getenv("MLFLOW_EXPERIMENT_NAME", "harjax")
        with contextlib.suppress(MlflowException):  # It exists already, or the next call fails too.
            client.create_experiment(name)
        experiment = client.get_experiment_by_name(name).experiment_id  # type: ignore[union-attr]

    def send(run_id: str | None, parent: str | None, content: Content, status: str | None) -> Record:
        run = _find_run(client, experiment, run_id) or client.create_run(
            experiment, run_name=content.name, tags={"mlflow.parentRunId": parent} if parent else None
        )
        run_id, logged, now = run.info.run_id, run.data, int(1000 * time.time())
        params, tags = [], [RunTag("caveat", content.caveat), RunTag("status", status or "running")]
        for name, value in content.settings.items():
            text = json.dumps(value) if isinstance(value, dict) else settings.as_text(value)
            if name not in logged.params:
                params.append(Param(name, text))
            elif logged.params[name] != text:  # A parameter cannot change, so a larger --epochs is a tag.
                tags.append(RunTag(name, text))
        steps = [step for step in content.curves.items() if step[0] > logged.metrics.get("epoch", -1)]
        steps.append((max(content.curves, default=0), content.scores))
        metrics = [Metric(name, value, now, epoch) for epoch, row in steps for name, value in row.items()]
        client.log_batch(run_id, metrics, params, tags)
        for name, text in content.files.items():
            client.log_text(run_id, text, name)
        (client.set_terminated if status else client.update_run)(run_id, _STATUSES.get(status, "KILLED"))
        return {"id": run_id, "address": f"run {run_id} of experiment {experiment}"}

    yield send


def _find_run(client: MlflowClient, experiment: str, run_id: str | None) -> Run | None:
    """Returns the run, unless it has been deleted or is not in this experiment."""
    runs = run_id and client.search_runs([experiment], f"attributes.run_id = '{run_id}'")
    return runs[0] if runs else None

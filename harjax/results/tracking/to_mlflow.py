"""MLflow. Its own environment variables say where to, and into which experiment."""

import contextlib
import json
import os
import time
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag
from mlflow.exceptions import MlflowException

from harjax.config import settings
from harjax.results.tracking.content import Content

_STATUSES = {"done": "FINISHED", "failed": "FAILED", "pruned": "KILLED", "stopped": "KILLED"}


class Record:
    def __init__(self, client: MlflowClient, identifier: str, content: Content) -> None:
        self._client, self._identifier = client, identifier
        run = client.get_run(identifier)
        self._last_epoch, self._caveat = run.data.metrics.get("epoch", -1), ""
        self.address = f"run {identifier} of experiment {run.info.experiment_id}"
        client.update_run(identifier, status="RUNNING")
        given = {
            name: json.dumps(value) if isinstance(value, dict) else settings.as_text(value)
            for name, value in content.settings.items()
        }
        # A parameter can never change, so a larger --epochs or grid becomes a tag of the same name.
        new = [Param(name, text) for name, text in given.items() if name not in run.data.params]
        changed = [
            RunTag(name, text) for name, text in given.items() if run.data.params.get(name, text) != text
        ]
        client.log_batch(identifier, params=new, tags=changed)

    def _log(self, steps: dict[int, dict[str, float]]) -> None:
        now = int(1000 * time.time())
        metrics = [
            Metric(name, value, now, step) for step, row in steps.items() for name, value in row.items()
        ]
        if metrics:
            self._client.log_batch(self._identifier, metrics)

    def update(self, content: Content) -> None:
        if content.caveat != self._caveat:
            self._client.set_tag(self._identifier, "caveat", content.caveat)
            self._caveat = content.caveat
        self._log({epoch: row for epoch, row in content.curves.items() if epoch > self._last_epoch})
        self._last_epoch = max([self._last_epoch, *content.curves])

    def close(self, content: Content, status: str) -> None:
        self._log({max(content.curves, default=0): content.scores})
        for path in content.files:
            self._client.log_artifact(self._identifier, str(path))
        self._client.set_tag(self._identifier, "status", status)
        self._client.set_terminated(self._identifier, _STATUSES[status])


class Client:
    def __init__(self, workdir: Path) -> None:
        self._client, name = MlflowClient(), os.getenv("MLFLOW_EXPERIMENT_NAME", "harjax")
        self._experiment = os.getenv("MLFLOW_EXPERIMENT_ID") or self._experiment_named(name)
        self.destination = f"{self._client.tracking_uri} {self._experiment}"

    def _experiment_named(self, name: str) -> str:
        if self._client.get_experiment_by_name(name) is None:
            with contextlib.suppress(MlflowException):  # Another shard may have just made it.
                self._client.create_experiment(name)
        if (experiment := self._client.get_experiment_by_name(name)) is None:
            raise MlflowException(f"The experiment {name} does not exist, and cannot be made.")
        return experiment.experiment_id

    def identify(self, known: str | None, name: str, group: str | None) -> str:
        try:
            if known and self._client.get_run(known).info.lifecycle_stage == "active":
                return known
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
        tags = {"mlflow.parentRunId": group} if group else {}
        return self._client.create_run(self._experiment, run_name=name, tags=tags).info.run_id

    def open(self, identifier: str, name: str, group: str | None, content: Content) -> Record:
        return Record(self._client, identifier, content)

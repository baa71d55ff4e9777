"""Weights & Biases. Its own environment variables say where to, as whom, and whether offline."""

import os
import secrets
from pathlib import Path
from typing import Any

import wandb

from harjax.buckets.paths import on_disk
from harjax.results.tracking.clients import RecordRefusedError
from harjax.results.tracking.content import Content


class Record:
    def __init__(self, run: Any) -> None:
        self._run, self._next_epoch = run, run.starting_step
        self.address = f"offline, for `wandb sync {Path(run.dir).parent}`" if run.offline else run.url

    def update(self, content: Content) -> None:
        if content.caveat and content.caveat not in self._run.tags:
            self._run.tags = (*self._run.tags, content.caveat)
        for epoch, figures in content.curves.items():
            if epoch >= self._next_epoch:
                self._run.log(figures, step=epoch, commit=True)
                self._next_epoch = epoch + 1

    def close(self, content: Content, status: str) -> None:
        self._run.summary.update(content.scores | {"status": status})
        for path in content.files:
            self._run.save(path, base_path=path.parent, policy="now")
            if path.suffix == ".html":
                self._run.summary["report"] = wandb.Html(path.read_text(encoding="utf-8"), inject=False)
        self._run.finish(exit_code=int(status == "failed"))


class Client:
    def __init__(self, workdir: Path) -> None:
        self._workdir, self._project = workdir, os.getenv("WANDB_PROJECT", "harjax")
        self.destination = "/".join(
            os.getenv(f"WANDB_{name}", "") for name in ("BASE_URL", "ENTITY", "PROJECT")
        )

    def identify(self, known: str | None, name: str, group: str | None) -> str:
        return known or secrets.token_hex(6)

    def open(self, identifier: str, name: str, group: str | None, content: Content) -> Record:
        try:
            run = self._started(identifier, name, group, content)
        except (
            wandb.errors.CommError
        ) as error:  # The id of a deleted run looks just like a server that is down.
            raise RecordRefusedError(str(error)) from error
        run.config.update(content.settings, allow_val_change=True)
        return Record(run)

    def _started(self, identifier: str, name: str, group: str | None, content: Content) -> Any:
        return wandb.init(
            project=self._project,
            dir=os.getenv("WANDB_DIR", on_disk(self._workdir)),
            id=identifier,
            resume="allow",
            reinit="create_new",
            name=name,
            group=group and f"{self._workdir.resolve().name}-{group}",
            job_type=content.settings["command"],
            # These would describe the relay and its command line, not the training.
            settings=wandb.Settings(
                console="off", save_code=False, x_disable_meta=True, x_disable_stats=True
            ),
        )

"""Sends to Weights & Biases, whose own environment variables choose the server, the project and offline work."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

import wandb

from harjax.results.tracking import Record, Send
from harjax.results.tracking.content import Content
from harjax.storage.remote.paths import on_disk


@contextlib.contextmanager
def connect(workdir: Path) -> Iterator[Send]:
    """Yields the function that sends. Afterwards it ends wandb's service, unless the user had started that."""
    runs: dict[str, wandb.Run] = {}
    users_service = "WANDB_SERVICE" in os.environ

    def start(run_id: str | None, parent: str | None, content: Content) -> wandb.Run:
        new_id, command = run_id or secrets.token_hex(6), content.settings["command"]
        try:
            return wandb.init(
                project=os.getenv("WANDB_PROJECT", "harjax"),
                dir=os.getenv("WANDB_DIR", on_disk(workdir)),
                id=new_id,
                resume="allow",
                reinit="create_new",
                name=content.name,
                group=f"{workdir.resolve().name}-{parent or new_id}"
                if parent or command != "train"
                else None,
                job_type=command,
                # The console, the code and the command line would name the user's folders.
                settings=wandb.Settings(
                    console="off", save_code=False, x_disable_meta=True, x_disable_stats=True
                ),
            )
        except wandb.errors.CommError:  # A deleted run's id is refused with the same error as a dead server.
            if not run_id:
                raise
        return start(None, parent, content)

    def send(run_id: str | None, parent: str | None, content: Content, status: str | None) -> Record:
        run = runs[content.name] = runs.get(content.name) or start(run_id, parent, content)
        address = f"offline, for `wandb sync {Path(run.dir).parent}`" if run.offline else str(run.url)
        run.config.update(content.settings, allow_val_change=True)
        if content.caveat:
            run.tags = tuple({*(run.tags or ()), content.caveat})
        next_epoch = run.step
        for epoch, metrics in content.curves.items():
            if epoch >= next_epoch:
                run.log(metrics, step=epoch, commit=True)
        for name, text in content.files.items():
            (path := Path(run.dir, name)).write_text(text, "utf-8")
            run.save(path, run.dir)
            if name == "report.html":
                run.summary["report"] = wandb.Html(text, inject=False)
        if status:
            run.summary.update(content.scores | {"status": status})
            runs.pop(content.name).finish(int(status == "failed"))
        return {"id": run.id, "address": address}

    try:
        yield send
    finally:
        if not users_service:
            wandb.teardown()

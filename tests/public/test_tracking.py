"""The real clients: MLflow's on a local store, and wandb's offline. Neither reports to its maker."""

import gzip
import http.server
import importlib.util
import json
import socket
import struct
import threading

import pytest

import harjax
from tests.harjax import toys

BOTH = "wandb,mlflow"


@pytest.fixture(autouse=True)
def local_trackers(tmp_path, monkeypatch):
    with socket.socket() as nobody:
        nobody.bind(("127.0.0.1", 0))  # Taken and not listening, so it refuses.
        refusing = f"http://127.0.0.1:{nobody.getsockname()[1]}"
        environment = {
            "MLFLOW_DISABLE_TELEMETRY": "true",
            "MLFLOW_TRACKING_URI": (tmp_path / "mlruns").as_uri(),
            "MLFLOW_ALLOW_FILE_STORE": "true",
            "WANDB_ERROR_REPORTING": "false",
            "WANDB_MODE": "offline",
            "WANDB_BASE_URL": refusing,
            **{f"WANDB_{name}_DIR": str(tmp_path / "home") for name in ("CONFIG", "CACHE", "DATA")},
        }
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        yield refusing


@pytest.fixture
def mlflow(local_trackers):
    from mlflow import MlflowClient

    return MlflowClient()


def mlflow_runs(client):
    runs = client.search_runs([client.get_experiment_by_name("harjax").experiment_id])
    assert len({run.info.run_name for run in runs}) == len(runs)
    return {run.info.run_name: run for run in runs}


def wandb_entries(path):
    """Reads an offline run's log, which is in LevelDB's format: pieces with 7-byte heads, in 32 KiB blocks."""
    from wandb.proto.wandb_internal_pb2 import Record

    content, place, pieces = path.read_bytes(), 7, b""
    while place < len(content):
        if -place % 32768 in range(1, 7):
            place += -place % 32768
        _, size, kind = struct.unpack_from("<IHB", content, place)
        pieces, place = pieces + content[place + 7 : place + 7 + size], place + 7 + size
        if kind in (1, 4):
            yield Record.FromString(pieces)
            pieces = b""


def wandb_sessions(workdir):
    def values(items):
        return {item.key or item.nested_key[0]: json.loads(item.value_json) for item in items}

    sessions = []
    for path in sorted(workdir.glob("wandb/offline-run-*/*.wandb")):
        entries = list(wandb_entries(path))
        sessions.append(
            {
                "run": next(entry.run for entry in entries if entry.HasField("run")),
                "config": values(item for entry in entries for item in entry.config.update),
                "summary": values(item for entry in entries for item in entry.summary.update),
                "history": [values(entry.history.item) for entry in entries if entry.HasField("history")],
                "files": {file.path for entry in entries for file in entry.files.files},
            }
        )
    return sessions


def test_a_continued_run_has_one_record_with_its_settings_curves_scores_and_report(tmp_path, mlflow):
    workdir = tmp_path / "run"
    for epochs in (2, 4):
        result = harjax.train(
            toys.config(epochs=epochs, track=BOTH, data_dir="/secret"), workdir, data=toys.windows()
        )
    losses = [float(row["train_loss"]) for row in toys.table(workdir / "metrics.csv")]
    (run,) = mlflow_runs(mlflow).values()
    history = mlflow.get_metric_history(run.info.run_id, "train_loss")
    assert [(metric.step, metric.value) for metric in history] == list(enumerate(losses, 1))
    assert run.data.metrics["score/test/accuracy"] == result["test"]["accuracy"]
    assert (run.info.status, run.data.params["units"], run.data.tags["epochs"]) == ("FINISHED", "4", "4")
    assert "report.html" in [artifact.path for artifact in mlflow.list_artifacts(run.info.run_id)]
    first, second = wandb_sessions(workdir)
    assert first["run"].run_id == second["run"].run_id
    assert [row["train_loss"] for row in second["history"]] == losses
    assert second["summary"]["score/test/accuracy"] == result["test"]["accuracy"]
    assert (second["config"]["epochs"], "report.html" in second["files"]) == (4, True)
    assert "data_dir" not in {*run.data.params, *second["config"]}


def test_a_sweeps_trials_are_grouped_and_those_run_earlier_are_sent_too(tmp_path, mlflow):
    workdir = tmp_path / "sweep"
    for rates, track in ([0.03], None), ([0.03, 1e-6], BOTH):
        config = toys.config(devices=1, track=track, split="window")
        harjax.sweep(config, {"learning_rate": rates}, workdir, data=toys.windows(), prune=True)
    statuses = {row["trial"]: row["status"] for row in toys.table(workdir / "trials.csv")}
    assert list(statuses.values()) == ["done", "pruned"]
    runs = mlflow_runs(mlflow)
    parent = runs.pop("sweep").info.run_id
    assert {name: run.data.tags["status"] for name, run in runs.items()} == statuses
    assert {(run.data.tags["mlflow.parentRunId"], run.data.tags["caveat"]) for run in runs.values()} == {
        (parent, "leaking")
    }
    assert {"report.html", "trials.csv"} <= {artifact.path for artifact in mlflow.list_artifacts(parent)}
    sessions = wandb_sessions(workdir)
    assert {own["run"].display_name: own["summary"]["status"] for own in sessions} == statuses | {
        "sweep": "done"
    }
    (group,) = {own["run"].run_group for own in sessions}
    assert group.startswith("sweep-")


def test_a_fine_tune_sends_each_persons_curves_and_its_scores_before_and_after(tmp_path, trained, mlflow):
    config = harjax.FinetuneConfig(per_subject=True, shots=2, epochs=2, devices=1, track=BOTH)
    result = harjax.finetune(trained, config, tmp_path / "tuned", data=toys.windows(subjects=[7, 8], seed=1))
    expected = {
        f"score/new_subjects/{stage}/accuracy": own["accuracy"]
        for stage, own in result["new_subjects"].items()
    }
    runs, sessions = (
        mlflow_runs(mlflow),
        {own["run"].display_name: own for own in wandb_sessions(tmp_path / "tuned")},
    )
    assert expected.items() <= runs["tuned"].data.metrics.items()
    assert expected.items() <= sessions["tuned"]["summary"].items()
    for name in ("subjects/7", "subjects/8"):
        assert runs[name].data.metrics["epoch"] == len(sessions[name]["history"]) == 2
        assert runs[name].data.tags["status"] == "done"


@pytest.mark.thorough
def test_trackers_that_are_down_cost_a_warning_each(tmp_path, trained, local_trackers, monkeypatch, caplog):
    down = {
        "MLFLOW_TRACKING_URI": local_trackers,
        "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
        "WANDB_MODE": "online",
        "WANDB_API_KEY": "0" * 40,
        "WANDB_INIT_TIMEOUT": "1",
    }
    for name, value in down.items():
        monkeypatch.setenv(name, value)
    harjax.train(toys.config(track=BOTH), tmp_path / "run", data=toys.windows())
    assert (tmp_path / "run/predictions.csv").read_bytes() == (trained / "predictions.csv").read_bytes()
    warnings = sorted(message.partition(":")[0] for message in caplog.messages if "has stopped" in message)
    assert warnings == ["Tracking in mlflow has stopped", "Tracking in wandb has stopped"]


def test_a_deleted_run_of_mlflow_is_replaced(tmp_path, mlflow):
    for _ in range(2):
        harjax.train(toys.config(track="mlflow"), tmp_path / "run", data=toys.windows())
        (run,) = mlflow_runs(mlflow).values()
        assert "score/test/accuracy" in run.data.metrics
        mlflow.delete_run(run.info.run_id)


def test_a_missing_client_is_named_before_any_work(tmp_path, trained, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "wandb" else find(name))
    workdir, data = tmp_path / "work", toys.windows()
    for work in (
        lambda: harjax.train(toys.config(track="wandb"), workdir, data=data),
        lambda: harjax.sweep(toys.config(track="wandb"), {}, workdir, data=data),
        lambda: harjax.finetune(trained, harjax.FinetuneConfig(track="wandb"), workdir, data=data),
    ):
        with pytest.raises(harjax.InputError, match=r"pip install '\.\[wandb\]'"):
            work()
    assert not workdir.exists()


class WandbServer(http.server.BaseHTTPRequestHandler):
    """Answers as much of W&B's GraphQL as a run needs, and refuses the id of a deleted run as W&B does."""

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
        asked = json.loads(body) if self.path == "/graphql" else {"query": ""}
        status, answer = (
            200,
            {"data": {"viewer": {"id": "u", "entity": "lab", "username": "lab", "flags": "{}"}}},
        )
        if "createRunFiles" in asked["query"]:
            answer = {"data": {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": []}}}
        if "upsertBucket" in asked["query"]:
            name = asked["variables"].get("name")
            run = {"id": "r", "name": name, "project": {"name": "harjax", "entity": {"name": "lab"}}}
            answer = {"data": {"upsertBucket": {"bucket": run}}}
            if name in self.server.deleted:
                message = f"run {name} was previously created and deleted; try a new run name"
                status, answer = 409, {"errors": [{"message": message}]}
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


def test_a_deleted_run_of_wandb_is_replaced(tmp_path, monkeypatch, caplog):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), WandbServer) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        online = {"MODE": "online", "API_KEY": "0" * 40, "BASE_URL": f"http://127.0.0.1:{server.server_port}"}
        for name, value in (online | {"INIT_TIMEOUT": "5"}).items():
            monkeypatch.setenv(f"WANDB_{name}", value)
        server.deleted = []
        for epochs in (2, 4):
            harjax.train(toys.config(track="wandb", epochs=epochs), tmp_path / "run", data=toys.windows())
            server.deleted.append(json.loads((tmp_path / "run/wandb.json").read_text())["id"])
        server.shutdown()
    assert not [message for message in caplog.messages if "has stopped" in message]
    assert len(set(server.deleted)) == 2


def test_no_folder_of_this_machine_is_sent(tmp_path, mlflow):
    (folder := tmp_path / "Private study").mkdir()
    for name in ("a.csv", "b.csv"):
        toys.write_study(folder / name, subjects="abc" + name[0].upper())
    config = harjax.Config(
        dataset="recordings", data_dir=folder / "prepared", window=16, model="knn", track=BOTH
    )
    harjax.sweep(config, {"source": [str(folder / "a.csv"), str(folder / "b.csv")]}, tmp_path / "sweep")
    assert "Private study" in (tmp_path / "sweep/report.html").read_text()
    artifacts = [path.read_text() for path in (tmp_path / "mlruns").glob("**/artifacts/*")]
    params = [str(run.data.params) for run in mlflow_runs(mlflow).values()]
    configs = [str(session["config"]) for session in wandb_sessions(tmp_path / "sweep")]
    assert all("a.csv" in "".join(sent) for sent in (artifacts, params, configs))
    assert not [
        text for text in (*artifacts, *params, *configs) if "Private" in text or str(tmp_path) in text
    ]

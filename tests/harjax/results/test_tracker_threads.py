import threading

import harjax
from tests.harjax import toys
from tests.public.test_tracking import local_trackers, mlflow  # noqa: F401 (fixtures)


def test_a_client_that_hangs_costs_one_warning(tmp_path, mlflow, monkeypatch, caplog):  # noqa: F811
    released = threading.Event()
    monkeypatch.setattr(type(mlflow), "log_batch", lambda *_: released.wait())
    monkeypatch.setattr("harjax.results.tracking._PATIENCE_SECONDS", 0.2)
    try:
        assert harjax.train(toys.config(track="mlflow"), tmp_path / "run", data=toys.windows())["test"]
        assert sum("no answer in" in message for message in caplog.messages) == 1
    finally:
        released.set()
        for thread in threading.enumerate():
            if thread.name == "mlflow":
                thread.join()

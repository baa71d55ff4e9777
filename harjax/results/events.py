"""TensorBoard events, written without TensorFlow."""

import io
import time
from collections import Counter
from pathlib import Path

from harjax.results.outputs import Histories
from harjax.storage import files


class EventLog:
    """Keeps one event file equal to a run's history.

    It replaces the file of an earlier process, which may run past the checkpoint that the run resumed from.
    """

    def __init__(self, workdir: Path, caveats: list[str]) -> None:
        self._path = workdir / "tensorboard" / f"events.out.tfevents.{int(time.time())}.harjax"
        self._caveats, self._written, self._records = caveats, Counter[str](), io.BytesIO()

    def update(self, histories: Histories) -> None:
        """Appends the epochs not yet written."""
        # Slow to import, and not needed before an epoch ends.
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.record_writer import RecordWriter

        write = RecordWriter(self._records).write
        if not self._records.tell():
            for earlier in self._path.parent.glob("*.harjax"):
                files.remove(earlier)
            write(Event(file_version="brain.Event:2", wall_time=time.time()).SerializeToString())
        for name, history in histories.items():
            column = [name] if len(histories) > 1 else []
            for row in history[self._written[name] :]:
                event = Event(wall_time=time.time(), step=row["epoch"])
                for metric, value in row.items():
                    if metric not in ("epoch", "windows") and value is not None:
                        tag = "/".join([*self._caveats, metric, *column])
                        event.summary.value.add(tag=tag, simple_value=value)
                write(event.SerializeToString())
            self._written[name] = len(history)
        # In place, since a running TensorBoard keeps the file open and would not see a replacement.
        files.extend(self._path, self._records.getvalue())

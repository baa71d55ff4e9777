"""TensorBoard events, written without TensorFlow."""

import io
import time
from pathlib import Path

from harjax.results.outputs import Histories
from harjax.storage import files


class EventLog:
    """Keeps one event file equal to a run's history.

    The first write replaces what an earlier process left, which may run past the checkpoint resumed from.
    """

    def __init__(self, workdir: Path, caveats: list[str]) -> None:
        self._path = workdir / "tensorboard" / f"events.out.tfevents.{int(time.time())}.harjax"
        self._prefix = "".join(f"{word}/" for word in caveats)
        self._written: dict[str, int] = {}
        self._content = b""

    def update(self, histories: Histories) -> None:
        """Appends the epochs not yet written."""
        from tensorboard.compat.proto.event_pb2 import (
            Event,
        )  # Slow to import, and not needed before an epoch ends.
        from tensorboard.summary.writer.record_writer import RecordWriter

        events = []
        if not self._written:
            for earlier in self._path.parent.glob("events.out.tfevents.*.harjax"):
                files.remove(earlier)
            events.append(Event(wall_time=time.time(), file_version="brain.Event:2"))
        for name, history in histories.items():
            suffix = f"/{name}" if len(histories) > 1 else ""
            for row in history[self._written.get(name, 0) :]:
                event = Event(wall_time=time.time(), step=row["epoch"])
                for metric, value in row.items():
                    if metric not in ("epoch", "windows") and value is not None:
                        event.summary.value.add(tag=f"{self._prefix}{metric}{suffix}", simple_value=value)
                events.append(event)
            self._written[name] = len(history)
        records = io.BytesIO()
        for event in events:
            RecordWriter(records).write(event.SerializeToString())
        self._content += records.getvalue()
        files.extend(self._path, self._content)

from pathlib import Path

from harjax.sweeps import progress
from harjax.sweeps.grid import Trial


def test_the_time_left_weighs_trials_by_their_cost_and_counts_those_undrawn(monkeypatch):
    monkeypatch.setattr(progress.time, "perf_counter", lambda: 0)
    display, (old, long, short) = progress.SweepProgress(), (Trial(None, Path(name)) for name in "abc")
    display.end(old, "done", 0.9)
    display.add(long, 30)
    display.add(short, 10)
    display.advance(long, 1 / 3)
    monkeypatch.setattr(progress.time, "perf_counter", lambda: 20)
    assert display.status(1, 0) == (0.25, "1/3 trials, 1 training, best validation 90.0%, 01:00 left")
    display.end(long, "pruned", None)
    assert display.status(0, 1) == (
        0.5,
        "2/4 trials, 0 training, 1 pruned, best validation 90.0%, 00:20 left",
    )

import logging

from harjax.sweeps import progress
from harjax.training import progress as bars


class Trial:
    def __init__(self, label, cost):
        self.label, self.cost = label, cost


def test_the_share_done_weighs_trials_by_their_cost_and_counts_those_undrawn(monkeypatch):
    monkeypatch.setattr(progress, "cost_of", lambda trial: trial.cost)
    sweep, old, long, short = progress.SweepProgress(), Trial("", 9), Trial("--units=64", 30), Trial("", 10)
    sweep.end(old, "done", 0.9)
    sweep.add(long)
    sweep.add(short)
    sweep.shares[long] = 1 / 3
    assert sweep.status([long], 0) == (0.25, ["1/3 trials", "best validation 90.0%", "training --units=64"])
    sweep.end(long, "pruned", None)
    assert sweep.status([], 1) == (0.5, ["2/4 trials", "1 pruned", "best validation 90.0%"])


def test_the_time_left_leaves_out_what_came_before_the_first_step(monkeypatch, caplog):
    monkeypatch.setattr(bars.time, "perf_counter", iter([0, 5, 25]).__next__)
    with caplog.at_level(logging.INFO, "harjax"), bars.ProgressBar() as bar:
        bar.show(0.5, "Epoch 2/4")
        bar.show(0.6, "Epoch 2.4/4", "train loss 1")
    assert caplog.messages == ["Epoch 2.4/4, 01:20 left, train loss 1"]

"""Clips of their own lengths, from a description to a timeline."""

import numpy as np

import harjax
from tests.datasets_builders.samples import table, write
from tests.harjax import toys

STUDY = 'rate_hz = 20\nwindowing = "whole"\nlayout = "{subject}/{activity}_*"\nheaders = "acc_x=1,acc_y=2,acc_z=3"'


def clips(people, seed=0):
    random = np.random.default_rng(seed)
    return {"study.toml": STUDY} | {
        f"{person}/{activity}_{take}.txt": table(toys.motion(activity, 20 - take, random), [])
        for person in people
        for activity in toys.CLASSES
        for take in range(7)
    }


def test_a_model_of_whole_clips_is_scored_taught_and_used(tmp_path):
    old, new = write(tmp_path / "old", clips("abcdef")), write(tmp_path / "new", clips("g", 1))
    result = harjax.train(toys.config(dataset="recordings", source=old, epochs=8), tmp_path / "run")
    assert result["test"]["accuracy"] > 0.9 and harjax.load(tmp_path / "run").schema.windowing == "whole"
    scored = harjax.evaluate(
        tmp_path / "run", harjax.EvaluateConfig(dataset="recordings", source=new), tmp_path / "score"
    )
    assert (scored["test"]["windows"], scored["test"]["accuracy"] > 0.9) == (21, True)
    harjax.finetune(
        tmp_path / "run",
        harjax.FinetuneConfig(dataset="recordings", source=new, shots=2, epochs=1),
        tmp_path / "tuned",
    )
    timelines = dict(harjax.predict_each(tmp_path / "tuned", new))
    right = [name.startswith(f"g/{own.segments[0].activity}") for name, own in timelines.items()]
    assert np.mean(right) > 0.9 and timelines["g/run_6"].segments[0][:2] == (0, 0.7)

"""Over every pair of features: no model depends on the windows that it is scored on, nor on having been stopped."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pytest

import harjax
from harjax.data import splits
from harjax.errors import Interrupted
from harjax.incremental import shots
from tests.harjax import toys
from tests.harjax.honesty import cases
from tests.harjax.honesty.cases import World
from tests.harjax.training.test_resume import stop_at_call


class Work(NamedTuple):
    """A pair's work, done once as a user would."""

    features: tuple
    folder: object
    old: World
    new: World
    stages: range

    @property
    def parent(self):
        return self.folder / "train" / str(self.stages[-1])


@pytest.fixture(autouse=True, scope="module")
def no_reports():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("harjax.results.report.write", lambda *_, **__: None)
        yield


def done(features, folder):
    worlds = (World.of(features, people) for people in (cases.OLD, cases.NEW))
    work = Work(features, folder, *worlds, range(len(cases.trainings(features))))
    for stage in work.stages:
        cases.train(work.old, folder / "train", stage)
    if cases.update_flags(features):
        cases.update(work.new, work.parent, folder / "update")
    return work


@pytest.fixture(scope="module", params=cases.CASES)
def work(request, tmp_path_factory):
    return done(request.param, tmp_path_factory.mktemp("work"))


def pin_the_division(patch, original):
    """Shots and recordings are drawn for each class, so other labels would have other windows held out."""

    def keys(windows):
        return zip(windows.subject, windows.recording, windows.start, strict=True)

    def pinned(function):
        def call(windows, *arguments, **options):
            label = np.array([labels[key] for key in keys(windows)])
            return function(dataclasses.replace(windows, label=label), *arguments, **options)

        return call

    labels = dict(zip(keys(original), original.label, strict=True))
    patch.setattr(splits, "hold_out", pinned(splits.hold_out))
    for name in ("series", "pick_shots"):
        patch.setattr(shots, name, pinned(getattr(shots, name)))


def held_out(work, parts):
    windows, config = work.old.windows(), toys.config(**cases.trainings(work.features)[-1])
    if config.split == "recording":
        split = splits.split_windows(windows, config)
        return np.sort(np.concatenate([getattr(split, part) for part in parts]))
    people = [name for part in parts for name in toys.result(work.parent)["subjects"][part]]
    return np.flatnonzero(np.isin(windows.subject, [*people, *config.test_subjects]))


def check_training(work, folder, patch):
    result = toys.result(work.parent)
    if "window" in work.features:  # It learns from its test windows' neighbours on purpose.
        assert result["test"]["met"]["leaking"]
        assert toys.table(work.parent / "predictions.csv")[0]["caveat"].startswith("leaking")
        return
    expected = cases.models(work.folder / "train")
    # Validation has a say in the decoder, and in whether a run keeps the weights of --init.
    chosen = ("decoder.", "best.", "space.", "classes.") if len(work.stages) > 1 else ("decoder.",)
    divisions = [(held_out(work, ["validation", "test"]), chosen), (held_out(work, ["test"]), ())]
    pin_the_division(patch, work.old.windows())
    for number, (rows, but) in enumerate(divisions):
        for stage in work.stages:
            other = cases.train(work.old.replaced(rows), folder / str(number), stage)
        ours = cases.models(folder / str(number))
        # A third run starts from what the second has chosen.
        places = list(expected)[: 2 if but else None]
        cases.assert_same(*({place: models[place] for place in places} for models in (expected, ours)), but)
    assert other["test"]["confusion_matrix"] != result["test"]["confusion_matrix"]
    # Arrays have one recording of each person, so holding that out holds the person out.
    assert list(result["test"]["met"]) == ["same_people"] * (
        {"recording", "arrays"} & set(work.features) == {"recording"}
    )


def check_update(work, folder, patch):
    flags, windows, result = (
        cases.update_flags(work.features),
        work.new.windows(),
        toys.result(work.folder / "update"),
    )
    expected = cases.models(work.folder / "update")
    divisions = {"new_subjects": shots.within_recordings, "other_recordings": shots.across_recordings}
    scored = {group: divide(windows, flags).test for group, divide in divisions.items() if group in result}
    pin_the_division(patch, windows)
    for group, rows in scored.items():
        if group == "other_recordings" and "arrays" in work.features:  # They name no recordings.
            assert result[group]["after"] is None
            continue
        on_purpose = flags.unlabelled and group == "new_subjects"
        cases.update(work.new.replaced(rows, samples=not on_purpose), work.parent, folder / group)
        ours = cases.models(folder / group)
        theirs = [place for place in expected if place.startswith("other_") == (group == "other_recordings")]
        cases.assert_same(*({place: models[place] for place in theirs} for models in (expected, ours)))
        assert theirs and result[group]["after"]["windows"] == len(rows) > 0
        assert list(result[group]["after"]["met"]) == ["seen_unlabelled"] * on_purpose


def test_other_held_out_windows_give_the_same_model(work, tmp_path):
    for check in (check_training, check_update)[: 2 if cases.update_flags(work.features) else 1]:
        with pytest.MonkeyPatch.context() as patch:
            check(work, tmp_path / check.__name__, patch)


def stopped_and_resumed(run):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Interrupted):
        stop_at_call(patch, 2)
        run()
    run()


def test_work_that_is_stopped_or_continued_equals_unbroken_work(work, tmp_path):
    for stage in work.stages:
        stopped_and_resumed(lambda stage=stage: cases.train(work.old, tmp_path / "stopped", stage))
        for epochs in (1, 2):
            cases.train(work.old, tmp_path / "continued", stage, epochs=epochs)
    for name in ("stopped", "continued"):
        cases.assert_same(cases.models(work.folder / "train"), cases.models(tmp_path / name))
        assert toys.result(tmp_path / name / work.parent.name)["test"] == toys.result(work.parent)["test"]
    if cases.update_flags(work.features):
        stopped_and_resumed(lambda: cases.update(work.new, work.parent, tmp_path / "update"))
        cases.assert_same(cases.models(work.folder / "update"), cases.models(tmp_path / "update"))
        assert toys.result(tmp_path / "update") == toys.result(work.folder / "update")


@pytest.mark.parametrize("pair", cases.REFUSED, ids="+".join)
def test_the_pairs_that_are_left_out_are_refused(pair, tmp_path):
    with pytest.raises(harjax.InputError, match=r"Leave (it )?out"):
        done(pair, tmp_path)


def test_the_sample_has_every_feature():
    assert set(cases.SAMPLE) <= set(cases.PAIRS)
    assert {name for pair in cases.SAMPLE for name in pair} == set(cases.FEATURES)

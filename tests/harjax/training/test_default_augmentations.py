import json

import numpy as np
import pytest

import harjax
from harjax.storage import opening
from harjax.training.lookalikes import Probe

SMALL = {"units": 4, "hidden_units": 8, "stem": (4,), "epochs": 1, "batch_size": 16}


def gestures(kinds, people=range(6), each=12):
    """Simulated: a swipe is a push and then a pull along x, and a circle turns about z."""
    random, phase = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 16)
    flat = np.zeros(16)
    shapes = {
        "right": (np.sin(phase), flat, flat),
        "left": (-np.sin(phase), flat, flat),
        "forward": (flat, np.sin(phase), flat),
        "shake": (np.sin(3 * phase), flat, flat),
        "lift": (flat, flat, np.sin(phase)),
        "drop": (flat, flat, -np.sin(phase)),
    }

    def shape(kind):
        if kind in shapes:
            return np.column_stack(shapes[kind])
        angle = (1 if kind == "clockwise" else -1) * 2 * phase + random.uniform(0, 7)
        return np.column_stack([np.cos(angle), np.sin(angle), flat])

    rows = [(person, kind) for person in people for kind in kinds for _ in range(each)]
    signal = [
        random.uniform(2, 4) * shape(kind) + random.normal([0, 0, 9.8], 0.3, (16, 3)) for _, kind in rows
    ]
    return harjax.from_arrays(signal, [kind for _, kind in rows], [person for person, _ in rows], rate_hz=20)


def probe(kinds, **options):
    windows = gestures(kinds, **options)
    return Probe(windows, np.arange(len(windows)))


@pytest.mark.parametrize("people", [range(6), [0]])
@pytest.mark.parametrize("pair", [("left", "right"), ("anticlockwise", "clockwise")])
def test_a_class_and_its_mirror_image_are_found(pair, people):
    found = probe([*pair, "shake"], people=people, each=72 // len(people)).under_mirroring()
    assert found[:2] == pair and found.before < 0.1 and found.after > 0.35


def test_a_mirror_image_that_gravity_gives_away_is_harmless():
    assert probe(["lift", "drop", "shake"]).under_mirroring() is None


def test_a_rotation_harms_only_if_it_reaches_the_other_class():
    turned = probe(["right", "forward", "shake"])
    assert turned.under_rotation(20) is None
    assert turned.under_rotation(180)[:2] == ("forward", "right")


@pytest.fixture(scope="module")
def swipes():
    return gestures(["left", "right", "shake"])


def test_the_default_leaves_it_out_and_says_so_on_every_resume(swipes, tmp_path):
    result = harjax.train(harjax.Config(**SMALL), tmp_path, data=swipes)
    (note,) = (note for note in result["notes"] if note.startswith("Left out mirroring"))
    assert "left and right" in note and "--mirroring=0.2" in note
    assert (opening.find(tmp_path).config.mirroring, opening.find(tmp_path).config.rotation) == (0, 50)
    assert note in harjax.train(harjax.Config(**SMALL | {"epochs": 2}), tmp_path, data=swipes)["notes"]
    with pytest.raises(harjax.InputError, match=r"--mirroring was 0\.0, now 0\.2"):
        harjax.train(harjax.Config(**SMALL | {"epochs": 2}, mirroring=0.2), tmp_path, data=swipes)


def test_a_flag_wins_and_work_that_began_with_it_resumes(swipes, tmp_path):
    harjax.train(harjax.Config(**SMALL, mirroring=0.2), tmp_path, data=swipes)
    harjax.train(harjax.Config(**SMALL | {"epochs": 2}), tmp_path, data=swipes)
    assert opening.find(tmp_path).config.mirroring == 0.2


def test_only_training_people_have_a_say(tmp_path):
    data = gestures(["left", "right", "shake"])
    data = harjax.select(data, (data.label != 0) | np.isin(data.subject, ["0", "1"]))
    harjax.train(harjax.Config(**SMALL, test_subjects=[0], validation_subjects=[1]), tmp_path, data=data)
    assert opening.find(tmp_path).config.mirroring == 0.2


def test_a_sweeps_trials_leave_it_out_and_are_found_again(swipes, tmp_path):
    for seeds in ([0], [0, 1]):
        harjax.sweep(harjax.Config(**SMALL), {"seed": seeds}, tmp_path, data=swipes)
    trials = [json.loads(path.read_text()) for path in tmp_path.glob("trials/*/config.json")]
    assert [(trial["mirroring"], *trial["left_out_augmentations"]) for trial in trials] == [
        (0, "mirroring")
    ] * 2


def test_a_new_class_that_mirrors_an_old_one_stops_it_for_good(tmp_path):
    harjax.train(harjax.Config(**SMALL), tmp_path / "a", data=gestures(["forward", "right", "shake"]))
    update = harjax.FinetuneConfig(epochs=1, batch_size=16)
    harjax.finetune(tmp_path / "a", update, tmp_path / "b", data=gestures(["left"], people=range(6, 12)))
    harjax.finetune(tmp_path / "b", update, tmp_path / "c", data=gestures(["left"], people=[20]))
    assert [opening.find(tmp_path / name).config.mirroring for name in "abc"] == [0.2, 0, 0]

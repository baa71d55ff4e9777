import dataclasses

import numpy as np
import pytest
from scipy.special import softmax

import harjax
from harjax.models.decoder import Decoder
from harjax.storage import opening
from tests.harjax import toys


def study(seconds={"run": 4, "sit": 12, "walk": 8}, people=range(5)):  # noqa: B006
    random = np.random.default_rng(0)
    order = [*seconds, *seconds]
    activity = np.repeat(order, [20 * seconds[name] for name in order])
    tables = [
        {
            "time": np.arange(len(activity)) / 20,
            "acc": np.concatenate([toys.motion(name, 20 * seconds[name], random) for name in order]),
            "activity": activity,
        }
        for _ in people
    ]
    return harjax.from_recordings(tables, subject=[f"p{person}" for person in people], window=16)


def test_bouts_are_measured_from_windows_in_any_order():
    windows = study()
    rows = np.random.default_rng(0).permutation(len(windows))
    np.testing.assert_allclose(Decoder.of(windows, rows).bout_s, [4, 12, 8])


def test_overlapping_arrays_show_their_bouts_and_unrelated_ones_show_none():
    windows = study(people=[0])
    arrays = harjax.from_arrays(windows.signal, windows.label, windows.subject, rate_hz=20)
    np.testing.assert_allclose(Decoder.of(arrays, np.arange(len(arrays))).bout_s, [4, 12, 8])
    assert not Decoder.of(toys.windows(), np.arange(100)).bout_s.any()


@pytest.mark.parametrize("temperature", [0.5, 1, 2.5])
def test_the_temperature_that_made_the_labels_is_found(temperature):
    random = np.random.default_rng(0)
    logits = random.normal(0, 2, (2000, 4))
    label = (logits / temperature + random.gumbel(size=logits.shape)).argmax(axis=1)
    decoder = Decoder(np.zeros(4)).fitted(softmax(logits, axis=1), label)
    assert decoder.temperature == pytest.approx(temperature, rel=0.1)
    expected = softmax(logits / decoder.temperature, axis=1)
    np.testing.assert_allclose(decoder.calibrated(softmax(logits, axis=1)), expected, atol=1e-6)


def test_a_few_right_answers_do_not_make_it_certain():
    probabilities = np.array([[0.8, 0.2]] * 8)
    decoder = Decoder(np.zeros(2)).fitted(probabilities, np.zeros(8, int))
    assert decoder.calibrated(probabilities)[0, 0] == pytest.approx(9 / 10, abs=0.01)  # Laplace's rule.


@pytest.mark.parametrize("config", [toys.config(), toys.config(average_epochs=2), harjax.Config(model="knn")])
def test_a_run_learns_it_from_training_and_validation_people_alone(config, tmp_path):
    data, config = study(), dataclasses.replace(config, test_subjects=["p0"], validation_subjects=["p1"])
    longer = np.where(data.subject == "p0", 5 * data.start, data.start)
    harjax.train(config, tmp_path, data=dataclasses.replace(data, start=longer))
    found, validation = opening.find(tmp_path), harjax.select(data, data.subject == "p1")
    np.testing.assert_allclose(found.decoder.bout_s, [4, 12, 8])
    expected = found.decoder.fitted(harjax.load(tmp_path).probabilities(validation.signal), validation.label)
    assert found.decoder.temperature == expected.temperature != 1


def test_an_update_keeps_the_parents_bouts_and_adds_a_new_class(tmp_path):
    harjax.train(toys.config(), tmp_path / "a", data=study())
    data = study({"sit": 3, "jump": 6}, people=[9])
    for name, settings, seconds in (("all", {"holdout": 0}, 6), ("shots", {"shots": 2}, 8)):
        update = harjax.FinetuneConfig(epochs=1, batch_size=16, **settings)
        harjax.finetune(tmp_path / "a", update, tmp_path / name, data=data)
        np.testing.assert_allclose(opening.find(tmp_path / name).decoder.bout_s, [4, 12, 8, seconds])

import numpy as np
import pytest
from scipy import ndimage, stats
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import harjax
from harjax.features.stream import stream_features
from harjax.models import learners
from harjax.models.boosting import Booster, reweigh
from harjax.storage import opening
from tests.harjax import toys

WINDOWS = toys.windows()


def booster(**settings):
    return Booster(harjax.Config(model="boosted_stream", **settings).resolved(), WINDOWS.schema, {})


def loader(model, values, label):
    model.partial_fit(np.array(values, np.float32)[:, None], np.array(label))
    return model.arrays


def test_an_example_worked_by_hand():
    model = booster(mapping="tree")
    assert loader(model, [0, 1, 2], [0, 1, 2])["weights"].tolist() == [1 / 3] * 3
    # The first tree is wrong on one of four: e = 1/4, β = (1/4) / (2 · 3/4) = 1/6.
    state = loader(model, [0, 1, 2, 3], [0, 1, 2, 0])
    np.testing.assert_allclose(state["weights"], [1 / 9, 1 / 9, 1 / 9, 6 / 9])
    np.testing.assert_allclose(state["votes"], np.log([6, 6]))
    # Four windows make one leaf of the regressor, so the estimate is uniform. e = 2/5, β = 1/3.
    state = loader(model, [0, 1, 2, 3, 4], [0, 1, 2, 1, 1])
    np.testing.assert_allclose(state["weights"], [1 / 9, 1 / 9, 1 / 9, 3 / 9, 3 / 9])
    np.testing.assert_allclose(state["votes"], np.log([6, 6, 3]))
    # At 3 the three trees say 2, 0 and 1.
    np.testing.assert_allclose(model.vote(np.float32([[3]])), np.log([[6, 3, 6]]) / np.log(108))


def test_the_error_is_weighted_by_the_estimate():
    weights, beta = reweigh(np.array([0.5, 0.3, 0.2]), np.array([True, True, False]), classes=3)
    assert beta == pytest.approx(0.125)
    np.testing.assert_allclose(weights, [0.0625 / 0.3, 0.0375 / 0.3, 0.2 / 0.3])


def test_the_first_classifier_decides_alone():
    model = booster()
    loader(model, [0, 1, 2], [0, 1, 2])
    np.testing.assert_array_equal(model.vote(np.float32([[0], [2]])), [[1, 0, 0], [0, 0, 1]])


def test_no_error_counts_as_half_a_window():
    weights, beta = reweigh(np.full(5, 0.2), np.ones(5, bool), classes=3)
    assert beta == pytest.approx(0.1 / 1.8)
    np.testing.assert_allclose(weights, 0.2)


def test_an_error_at_chance_or_worse_gives_no_vote_and_the_newest_decides():
    model = booster()
    loader(model, [0, 1, 2], [0, 1, 2])
    state = loader(model, [0, 1, 2], [1, 2, 0])
    assert (state["votes"].tolist(), state["weights"].tolist()) == ([0, 0], [1 / 3] * 3)
    assert model.vote(np.float32([[0]])).argmax() == 1


@pytest.mark.parametrize("learner", ["wdt", "pdt", "pann"])
def test_blocks_that_lack_classes(learner):
    model = booster(learner=learner)
    loader(model, [0, 1, 2] * 9, [0, 1, 2] * 9)
    loader(model, [0, 2] * 9, [0, 2] * 9)
    votes = loader(model, [2] * 9, [2] * 9)["votes"]
    assert votes[1] == pytest.approx(np.log(2 * 35))  # All three classes count in β.
    assert votes[2] == 0
    assert model.vote(np.float32([[0], [2]])).argmax(axis=1).tolist() == [0, 2]


@pytest.mark.parametrize("kind", ["mlp", "svr", "tree"])
def test_each_regressor_carries_weight_to_like_windows(kind):
    values = np.linspace(-1, 1, 200)[:, None]
    weights = np.where(values[:, 0] > 0, 1.9, 0.1) / 200
    easy, hard = learners.map_weights(kind, values, weights, np.array([[-0.7], [0.7]]), 0)
    assert 0 < easy < 0.2
    assert easy + hard == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("classes", [[1, 4], [0, 2, 3]])
def test_classifiers_from_arrays_equal_scikit_learns(classes):
    random = np.random.default_rng(0)
    values, others = random.normal(3, 2, (2, 60, 4)).astype(np.float32)
    label, weights = random.choice(classes, 60), random.random(60)
    tree = DecisionTreeClassifier(criterion="entropy", random_state=1).fit(values, label, weights)
    np.testing.assert_array_equal(
        learners.classify(learners.fit_tree(values, label, weights, 1), others), tree.predict(others)
    )
    scaler = StandardScaler().fit(values)
    network = MLPClassifier((32,), solver="lbfgs", alpha=0.1, random_state=1).fit(
        scaler.transform(values), label
    )
    ours = learners.classify(learners.fit_network(values, label, 1), others)
    np.testing.assert_array_equal(ours, network.predict(scaler.transform(others)))


def test_the_17_features_match_scipy():
    window = WINDOWS.signal[0].astype(float)
    up = window.mean(axis=0) / np.linalg.norm(window.mean(axis=0))
    linear = ndimage.uniform_filter1d(window - window.mean(axis=0), 5, axis=0, mode="nearest")
    parts = np.linalg.norm(linear, axis=1), linear @ up, np.linalg.norm(np.cross(linear, up), axis=1)
    moments = [f for p in parts for f in (p.mean(), p.var(), stats.skew(p), stats.kurtosis(p, fisher=False))]
    ours = np.asarray(stream_features(WINDOWS.signal[:1], WINDOWS.schema))[0]
    np.testing.assert_allclose(ours[[*range(12), 16]], [*moments, np.mean(parts[0] ** 2)], atol=1e-4)


def test_the_dominant_frequencies_are_those_planted():
    time = np.arange(100) / 50
    body = np.outer(5 + 2 * np.sin(2 * np.pi * 3 * time) + np.sin(2 * np.pi * 7 * time), [0, 0, 1])
    channels = [f"{sensor}_{axis}" for sensor in ("acc", "body_acc") for axis in "xyz"]
    windows = harjax.from_arrays(
        [np.hstack([np.add(body, [0, 0, 9.8]), body])], [0], [0], rate_hz=50, channels=channels
    )
    gains = [np.sin(5 * np.pi * hz / 50) / (5 * np.sin(np.pi * hz / 50)) for hz in (3, 7)]
    np.testing.assert_allclose(
        stream_features(windows.signal, windows.schema)[0, 12:16], [3, 2 * gains[0], 7, gains[1]], atol=0.03
    )


@pytest.mark.parametrize(("learner", "kept"), [("wdt", 42), ("pdt", 42), ("pann", 42), ("bann", 126)])
def test_saving_between_blocks_changes_nothing_and_only_the_last_is_kept(tmp_path, learner, kept):
    config = harjax.Config(model="boosted_stream", learner=learner)
    label = np.where(np.arange(126) % 5, WINDOWS.label, 0)  # Some wrong labels, so that weights differ.
    noisy = harjax.from_arrays(WINDOWS.signal, np.array(toys.CLASSES)[label], WINDOWS.subject, rate_hz=20)
    unbroken, broken = harjax.BoostedStream(config), harjax.BoostedStream(config)
    for rows in np.split(np.arange(126), 3):
        unbroken.partial_fit(harjax.select(noisy, rows))
        broken.partial_fit(harjax.select(noisy, rows)).save(tmp_path / "broken")
        broken = harjax.BoostedStream.load(tmp_path / "broken")
    unbroken.save(tmp_path / "unbroken")
    ours, theirs = (opening.find(tmp_path / name).arrays for name in ("broken", "unbroken"))
    np.testing.assert_equal(ours, theirs)
    assert ours["estimator.values"].shape == (kept, 17)
    assert all(name.startswith(("estimator.", "record", "decoder.")) for name in ours)
    np.testing.assert_array_equal(
        broken.predict(WINDOWS.signal), harjax.load(tmp_path / "broken").predict(WINDOWS.signal)
    )


def test_train_feeds_blocks_and_finetune_adds_more(tmp_path):
    result = harjax.train(harjax.Config(model="boosted_stream", block_size=20), tmp_path / "a", data=WINDOWS)
    assert result["test"]["accuracy"] > 0.9
    assert [row["windows"] for row in opening.find(tmp_path / "a").histories["boosted_stream"]] == [
        20,
        20,
        20,
        24,
    ]
    more = toys.windows(subjects=["x", "y"], each=8)
    harjax.finetune(tmp_path / "a", harjax.FinetuneConfig(), tmp_path / "b", data=more)
    assert [row["epoch"] for row in toys.table(tmp_path / "b/metrics.csv")] == ["5", "6"]
    with pytest.raises(harjax.InputError, match="no use for --pull"):
        harjax.finetune(tmp_path / "a", harjax.FinetuneConfig(pull=1), tmp_path / "c", data=more)

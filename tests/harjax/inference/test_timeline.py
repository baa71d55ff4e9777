import dataclasses
import itertools
import types

import numpy as np
import pytest

import harjax
from datasets_builders.signals.channels import at_position
from datasets_builders.signals.windowing import cut_windows
from harjax.inference.segments import segments_of
from harjax.inference.smoothing import Viterbi
from harjax.inference.trained_model import Model
from harjax.models.decoder import Decoder
from harjax.storage import opening
from tests.harjax import toys
from tests.public.test_predict import write

SCHEMA = toys.windows().schema
WITHOUT_DECODER = types.SimpleNamespace(schema=SCHEMA, decoder=None)


def test_time_between_sparse_windows_stays_unlabelled():
    probabilities = np.array([[0.8, 0.2, 0], [0.6, 0.4, 0], [0.1, 0.9, 0], [0.3, 0.7, 0]])
    segments = segments_of(
        WITHOUT_DECODER, np.array([4, 12, 20, 60]), probabilities, harjax.PredictConfig(), 100
    )
    assert segments == [(100.2, 101.2, "run", 0.7), (101.2, 101.8, "sit", 0.9), (103, 103.8, "sit", 0.7)]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [(0, 1.8, "run"), (2.2, 3.2, "run")]),
        ({"smooth_s": 60}, [(0, 3.2, "run")]),
        ({"min_confidence": 0.95}, []),
    ],
)
def test_doubtful_windows_stay_unlabelled_unless_smoothing_bridges_them(settings, expected):
    probabilities = np.array([[0.9, 0.1, 0]] * 7)
    probabilities[4] = 0.3, 0.4, 0.3
    config = harjax.PredictConfig(**{"min_confidence": 0.5} | settings)
    segments = segments_of(WITHOUT_DECODER, 8 * np.arange(7), probabilities, config)
    assert [segment[:3] for segment in segments] == expected


@pytest.mark.parametrize(
    ("bout_s", "smooth_s", "expected"),
    [
        ([30, 30, 30], None, ["run"]),
        ([30, 30, 30], 0, ["run", "sit", "run"]),
        ([30, 30, 30], 0.5, ["run", "sit", "run"]),
        ([0, 0, 0], None, ["run", "sit", "run"]),
        ([0, 0, 0], 60, ["run"]),
    ],
)
def test_the_checkpoints_bouts_smooth_unless_the_flag_says_otherwise(bout_s, smooth_s, expected):
    probabilities = np.array([[0.9, 0.1, 0]] * 9)
    probabilities[4] = 0.02, 0.98, 0
    found = types.SimpleNamespace(schema=SCHEMA, decoder=Decoder(np.float32(bout_s)))
    segments = segments_of(found, 8 * np.arange(9), probabilities, harjax.PredictConfig(smooth_s=smooth_s))
    assert [segment.activity for segment in segments] == expected


@pytest.mark.parametrize("seed", range(10))
def test_viterbi_finds_the_best_of_all_paths(seed):
    random = np.random.default_rng(seed)
    probabilities, switch = random.dirichlet(np.ones(3), 6).clip(1e-3), random.uniform(0.05, 0.6, 3)

    def likelihood(path):
        leaving = switch[list(path[:-1])]
        return (
            probabilities[range(6), path].prod() ** 0.7
            * np.where(np.diff(path), leaving / 2, 1 - leaving).prod()
        )

    viterbi = Viterbi(switch, weight=0.7)
    viterbi.push(probabilities)
    assert tuple(viterbi.settle()) == max(itertools.product(range(3), repeat=6), key=likelihood)


@pytest.mark.parametrize("delay_s", [0, 1.0, 60])
def test_a_delayed_stream_says_what_a_timeline_of_the_samples_so_far_would(trained, delay_s):
    found, random = opening.find(trained), np.random.default_rng(0)
    decoder = {"decoder.bout_s": np.float32([20, 20, 20]), "decoder.temperature": np.float32(2)}
    found = dataclasses.replace(found, arrays=found.arrays | decoder)
    doing = [("walk", 80), ("run", 12), ("walk", 60), ("sit", 80)]
    signal = np.concatenate([toys.motion(name, samples, random) for name, samples in doing]).astype(
        np.float32
    )
    stream = harjax.StreamingPredictor(Model(found), delay_s=delay_s)
    lag = int(delay_s / 0.4)
    assert stream.delay_s == pytest.approx(0.4 * lag)
    due = [answer for piece in np.split(signal, [7, 90, 91]) for answer in stream.push(piece)]
    windows, starts = cut_windows(signal, SCHEMA)
    assert len(due) == max(0, len(starts) - lag)
    answers, probabilities = due + stream.flush(), Model(found).probabilities(windows, calibrated=True)
    np.testing.assert_allclose([answer.probabilities for answer in answers], probabilities, atol=1e-5)
    for index, answer in enumerate(answers):
        known, middle_s = slice(index + lag + 1), (answer.start_s + answer.end_s) / 2
        so_far = segments_of(found, starts[known], probabilities[known], harjax.PredictConfig())
        assert [answer.activity] == [each.activity for each in so_far if each.start_s < middle_s < each.end_s]


@pytest.mark.parametrize(("smoothing", "stride"), [(1, 8), (1, 23), (5, 3), (4, 8)])
def test_a_stream_in_any_pieces_gives_the_whole_files_answers(trained, smoothing, stride):
    schema = dataclasses.replace(SCHEMA, smoothing=smoothing, stride=stride)
    model, random = (
        Model(dataclasses.replace(opening.find(trained), schema=schema)),
        np.random.default_rng(stride),
    )
    signal = np.concatenate([toys.motion(name, 50, random) for name in toys.CLASSES]).astype(np.float32)
    stream = harjax.StreamingPredictor(model, ["acc_z", "acc_y", "acc_x"])
    pieces = np.split(signal[:, ::-1], np.sort(random.integers(0, 150, 40)))
    answers = [answer for piece in pieces for answer in stream.push(piece)]
    windows, starts = cut_windows(signal, schema)
    ready = starts + 16 + (smoothing - 1) // 2 <= 150
    np.testing.assert_allclose(
        [answer.probabilities for answer in answers], model.probabilities(windows[ready]), atol=1e-5
    )
    assert [answer.start_s for answer in answers] == list(starts[ready] / 20)
    with pytest.raises(harjax.InputError, match="3 finite numbers"):
        stream.push([0, np.nan, 9.8])


def test_a_model_of_two_positions_labels_both_or_says_which_is_missing(tmp_path, monkeypatch):
    channels = (*at_position("hip", SCHEMA.channels), *at_position("wrist", SCHEMA.channels))
    schema, shown = dataclasses.replace(SCHEMA, channels=channels), []

    def probabilities(signal, calibrated):
        shown.append(signal)
        return np.eye(3)[np.zeros(len(signal), int)]

    found = types.SimpleNamespace(schema=schema, config=toys.config().resolved(), profile={}, decoder=None)
    found.for_person = lambda _: found
    monkeypatch.setattr(opening, "find", lambda *_: found)
    model = types.SimpleNamespace(checkpoint=found, probabilities=probabilities, **vars(found))
    monkeypatch.setattr("harjax.inference.timeline.Model", lambda *_, **__: model)
    write(tmp_path / "hip.csv")
    write(tmp_path / "wrist.csv", offset=0.5)
    both = harjax.predict("model", tmp_path)
    np.testing.assert_allclose(shown[-1][..., 3:], shown[-1][..., :3] + 0.5, atol=1e-4)
    assert [segment[:2] for segment in both.segments] == [(0, 20), (30, 40)] and not both.warnings

    (warning,) = harjax.predict("model", tmp_path / "wrist.csv").warnings
    assert "lacks the position hip" in warning
    assert shown[-1].any(axis=(0, 1)).tolist() == [False] * 3 + [True] * 3

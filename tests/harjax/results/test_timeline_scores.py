import itertools

import numpy as np
import pytest

from harjax.results.timeline_scores import score, tally_of


def labels(text):
    return np.array([-1 if letter == "." else ord(letter) for letter in text])


def test_a_worked_example():
    truth = labels("aaaaaaaa..bbbbbbcccc")
    given = labels("aaaaaaccccbbbbb.ccac")
    assert score([tally_of(truth, given)], rate_hz=2) == {
        "accuracy": 14 / 18,
        "bout_f1": 2 * 2 / (3 + 6),
        "edge_error_s": (2 + 1) / 4 / 2,
        "pieces_per_bout": 6 / 3,
        "bouts": 3,
        "seconds": 9,
    }


def test_one_answer_for_everything_finds_nothing():
    found = score([tally_of(labels("aabbcc"), labels("aaaaaa"))], 1)
    assert (found["bout_f1"], found["edge_error_s"], found["pieces_per_bout"]) == (0, None, 1)


@pytest.mark.parametrize("seed", range(20))
def test_it_agrees_with_sets_of_samples(seed):
    random = np.random.default_rng(seed)
    truth, given = (np.repeat(random.integers(-1, 3, 60), random.integers(1, 9, 60))[:60] for _ in range(2))

    def spans(values):
        groups = itertools.groupby(range(60), lambda at: values[at] if truth[at] >= 0 else -1)
        return [(label, set(samples)) for label, samples in groups if label >= 0]

    pairs = [(a == b, x, y) for (a, x), (b, y) in itertools.product(spans(truth), spans(given)) if x & y]
    found = [len(x ^ y) for same, x, y in pairs if same and len(x & y) / len(x | y) > 0.5]
    assert tally_of(truth, given)[2:] == (
        len(spans(truth)),
        len(spans(given)),
        len(pairs),
        len(found),
        sum(found),
    )

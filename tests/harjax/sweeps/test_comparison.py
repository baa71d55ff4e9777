import numpy as np
import pytest
from scipy import stats

from harjax.sweeps import comparison
from harjax.sweeps.outcomes import Row
from harjax.sweeps.ranking import Setting


def scores(accuracies, windows=None, first=0):
    windows = [100] * len(accuracies) if windows is None else windows
    pairs = enumerate(zip(accuracies, windows, strict=True), first)
    return {
        "per_subject": {str(name): {"accuracy": share, "windows": count} for name, (share, count) in pairs}
    }


def compare(*settings, test=None):
    ranking = [
        Setting(
            {"units": units}, [Row(None, "done", {"validation": score, "test": test}) for score in repeats]
        )
        for units, repeats in enumerate(settings)
    ]
    return comparison.compare(None, ranking, "accuracy")


@pytest.mark.parametrize("people", [3, 5, 20])
def test_people_with_equal_windows_give_the_paired_t_interval(people):
    random = np.random.default_rng(people)
    best = random.uniform(0.6, 0.7, people)
    other = best - random.normal(0.03, 0.02, people)
    found = compare([scores(best)], [scores(other)], test=scores(other))
    for ours, theirs in [
        (found["rivals"][0]["interval"], stats.ttest_rel(best, other)),
        (found["validation_interval"], stats.ttest_1samp(best, 0)),
        (found["test_interval"], stats.ttest_1samp(other, 0)),
    ]:
        low, high = theirs.confidence_interval()
        assert ours == pytest.approx([low, high], abs=0.03 * (high - low))


def test_equal_settings_are_told_apart_about_one_time_in_twenty_on_four_unequal_people():
    random, windows = np.random.default_rng(0), [250, 300, 350, 400]
    apart = 0
    for _ in range(400):
        first, second = (scores(0.8 + random.normal(0, 0.03, 4), windows) for _ in range(2))
        low, high = compare([first], [second])["rivals"][0]["interval"]
        apart += not low <= 0 <= high
    assert 0.02 < apart / 400 < 0.08


def test_a_small_lead_on_everyone_counts_and_a_large_one_on_one_person_does_not():
    best = np.array([0.6, 0.99, 0.7, 0.9, 0.8])
    steady, lucky = best - [0.010, 0.011, 0.009, 0.012, 0.010], best - [0, 0.3, 0, 0, 0]
    found = compare([scores(best)], [scores(steady)], [scores(lucky)])
    assert [rival["tied"] for rival in found["rivals"]] == [False, True]
    assert "cannot be told from 1 of the 2 other" in found["verdict"]
    assert "is ahead of the other" in compare([scores(best)], [scores(steady)])["verdict"]


def test_the_lead_over_folds_is_the_difference_of_the_rankings_means():
    best = [scores([0.9, 0.5], [300, 100]), scores([0.7], first=2)]
    other = [scores([0.6, 0.6], [300, 100]), scores([0.5], first=2)]
    found = compare(best, other)
    assert found["validation_subjects"] == 3
    assert found["rivals"][0]["lead"] == pytest.approx((0.8 + 0.7) / 2 - (0.6 + 0.5) / 2)


def test_one_person_shows_nothing():
    found = compare([scores([0.9])], [scores([0.1])])
    assert (found["validation_interval"], found["rivals"][0]["tied"]) == (None, True)
    assert "One validation subject" in found["verdict"]

import re

import numpy as np
import pytest
from sklearn import metrics as reference

import harjax
from harjax.results.metrics import Predictions, collapse_warnings, score
from harjax.storage.files import file_name, write_csv
from tests.harjax import toys


@pytest.mark.parametrize("seed", range(5))
def test_scores_match_scikit_learn(seed):
    random = np.random.default_rng(seed)
    label, probabilities = random.integers(0, 3, 50), random.random((50, 5)) * [1, 1, 1, 1, 0]
    predicted, subject = probabilities.argmax(axis=1), random.choice(["1", "2"], 50)
    ours = score(Predictions("abcde", subject, label, probabilities, 0 * label, label))
    assert ours["accuracy"] == reference.accuracy_score(label, predicted)
    assert ours["macro_f1"] == pytest.approx(
        reference.f1_score(label, predicted, labels=np.unique(label), average="macro")
    )
    assert ours["balanced_accuracy"] == pytest.approx(
        reference.recall_score(label, predicted, labels=np.unique(label), average="macro")
    )
    assert ours["confusion_matrix"] == reference.confusion_matrix(label, predicted, labels=range(5)).tolist()
    assert ours["per_class"]["b"]["precision"] == reference.precision_score(label == 1, predicted == 1)
    assert ours["per_class"]["b"]["recall"] == reference.recall_score(label == 1, predicted == 1)
    assert ours["per_subject"]["2"]["accuracy"] == reference.accuracy_score(
        label, predicted, sample_weight=subject == "2"
    )


def test_a_right_answer_on_lopsided_data_is_no_collapse():
    label = np.repeat([0, 1], [999, 1])
    assert not collapse_warnings("test", Predictions("ab", label, label, np.eye(2)[label], 0 * label, label))
    assert collapse_warnings("test", Predictions("ab", label, label, np.eye(2)[0 * label], 0 * label, label))


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "a.csv", ["=h", "b", "c", "d"], [["@x", -1.5, "a\r=1", 1.0]], points=True)
    assert toys.table(tmp_path / "a.csv") == [{"'=h": "'@x", "b": "-1.5", "c": "a =1", "d": "1.0"}]


def test_file_names_are_plain_and_distinct():
    names = [file_name(name) for name in ["ann", "Ann", "../ann", "a/b", "a_b", "..", "李", "x" * 300]]
    assert len({name.lower() for name in names}) == len(names)
    assert all(re.fullmatch(r"[\w-]{1,60}", name, re.ASCII) for name in names)


def test_the_report_is_one_offline_file_in_which_names_are_text(tmp_path):
    signal, label, subject = toys.arrays()
    label, subject = np.char.add("<script>$\\x$", label), np.char.add("<img src=x>", subject.astype(str))
    harjax.train(toys.config(), tmp_path, data=harjax.from_arrays(signal, label, subject, rate_hz=20))
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;$\\x$run" in page
    assert not re.search("<script|<img src=x|<link|https?:", page)
    assert page.count("data:image/svg+xml") == 1

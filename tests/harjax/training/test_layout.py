import pytest

import harjax
from harjax.training import layout
from tests.harjax import toys
from tests.harjax.weights import assert_same_training

FEATURES_ONCE = {"model": "indrnn", "layers": 1, "short_window_s": 0.4, "epochs": 2}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        pytest.param({"model": "mblstm"}, marks=pytest.mark.thorough),
        pytest.param(FEATURES_ONCE, marks=pytest.mark.thorough),
    ],
)
def test_a_tpus_padded_rows_train_the_same(tmp_path, monkeypatch, settings):
    harjax.train(toys.config(**settings), tmp_path / "plain", data=toys.windows())
    widths, as_rows = [], layout.as_rows

    def for_a_tpu(program, values, platform):
        rows = as_rows(program, values, "tpu")
        widths.append((as_rows(program, values, platform).shape[1] % 128 > 0, rows.shape[1] % 128 > 0))
        return rows

    monkeypatch.setattr(layout, "as_rows", for_a_tpu)
    harjax.train(toys.config(**settings), tmp_path / "padded", data=toys.windows())
    assert_same_training(tmp_path / "plain", tmp_path / "padded")
    assert set(widths) == {(True, False)}

import numpy as np
import pytest

import harjax
from harjax.data.splits import split_windows
from harjax.training import diagnostics
from tests.harjax import toys

PLAIN = toys.windows()
SIGNAL, *OTHERS = toys.arrays()
WORN = harjax.from_arrays(
    np.tile(SIGNAL, 2), *OTHERS, rate_hz=20, channels=[f"{at}.acc_{axis}" for at in "ab" for axis in "xyz"]
)
WEIGHTLESS = harjax.from_arrays(SIGNAL, *OTHERS, rate_hz=20, gravity=False)


def warned(data, **settings):
    config = harjax.Config(**settings).resolved()
    return [warning.split()[0] for warning in diagnostics.warnings(config, data, split_windows(data, config))]


@pytest.mark.parametrize(
    ("idle", "data", "remedy", "better_data"),
    [
        ({"plateau_patience": 2}, PLAIN, {"schedule": "plateau"}, PLAIN),
        ({"plateau_factor": 0.5}, PLAIN, {"schedule": "plateau"}, PLAIN),
        ({"position_dropout": 0.2}, PLAIN, {}, WORN),
        ({"short_window_s": 0.5, "model": "blstm"}, PLAIN, {"features": "spectrum"}, PLAIN),
        ({"warmup_factor": 0.1, "warmup_epochs": 0}, PLAIN, {"warmup_epochs": 2}, PLAIN),
        ({"weight_decay": 0.3, "optimizer": lambda rate: None}, PLAIN, {"optimizer": "adam"}, PLAIN),
        ({"sway": 0.2}, WEIGHTLESS, {}, PLAIN),
    ],
)
def test_a_setting_is_warned_of_only_where_it_does_nothing(idle, data, remedy, better_data):
    assert warned(data, **idle) == [f"--{next(iter(idle))}"]
    assert warned(better_data, **idle | remedy) == []


def test_the_warning_is_in_the_result(tmp_path):
    result = harjax.train(toys.config(plateau_factor=0.5), tmp_path, data=PLAIN)
    assert result["warnings"] == ["--plateau_factor has no effect without --schedule=plateau."]

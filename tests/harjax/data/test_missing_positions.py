import numpy as np

import harjax
from harjax.data.missing_positions import missing_position_warnings
from tests.harjax import toys

CHANNELS = [f"{place}.acc_{axis}" for place in ("arm", "leg") for axis in "xyz"]


def test_training_and_evaluating_name_a_missing_position(tmp_path):
    signal, label, subject = toys.arrays(each=4)
    signal = np.tile(signal, 2)
    signal[::4, :, 3:] = 0
    windows = harjax.from_arrays(signal, label, subject, rate_hz=toys.RATE_HZ, channels=CHANNELS)
    trained = harjax.train(harjax.Config(model="forest", trees=3), tmp_path / "run", data=windows)
    scored = harjax.evaluate(tmp_path / "run", harjax.EvaluateConfig(), tmp_path / "scores", data=windows)
    for result in (trained, scored):
        (warning,) = [text for text in result["warnings"] if "is missing" in text]
        assert warning.startswith("The position leg is missing from 25% of the windows. Expect many more")
    (borne,) = missing_position_warnings(signal, windows.schema, harjax.Config(position_dropout=0.2))
    assert "was trained for that" in borne

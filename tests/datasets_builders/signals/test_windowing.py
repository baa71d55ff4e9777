import numpy as np
import pytest

from datasets_builders.errors import InputError
from datasets_builders.schema import Schema
from datasets_builders.signals.windowing import cut_windows, peak_starts


def schema(channels=("acc_x", "acc_y", "acc_z"), **cutting):
    return Schema(channels=channels, classes=("a",), rate_hz=50, **cutting)


@pytest.mark.parametrize("seed", range(10))
def test_sliding_windows_match_a_loop(seed):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=(rng.integers(60), 3)).astype(np.float32)
    window, stride = int(rng.integers(2, 30)), int(rng.integers(1, 30))
    windows, starts = cut_windows(signal, schema(window=window, stride=stride, windowing="sliding"))
    assert starts.tolist() == [i for i in range(len(signal)) if i % stride == 0 and i + window <= len(signal)]
    assert windows.shape == (len(starts), window, 3)
    assert all(np.array_equal(cut, signal[i : i + window]) for cut, i in zip(windows, starts, strict=True))


def test_ready_cut_schemas_overlap_by_half():
    assert cut_windows(np.ones((20, 3)), schema(window=10))[1].tolist() == [0, 5, 10]


def test_the_higher_of_two_near_peaks_is_the_centre():
    signal = np.zeros((100, 3))
    signal[[2, 30, 34, 70, 98], [0, 0, 1, 2, 0]] = 9, 5, -7, 3, 9
    assert peak_starts(signal, window=10, spacing=8).tolist() == [29, 65]
    assert peak_starts(signal, window=10, spacing=1).tolist() == [25, 29, 65]


def test_peaks_need_acceleration():
    with pytest.raises(InputError, match="--sensors"):
        cut_windows(np.ones((20, 1)), schema(("pressure",), window=10, windowing="peak"))

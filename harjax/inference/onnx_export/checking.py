"""Runs an export in ONNX Runtime, and compares it with the model that it was made from."""

import logging
import os
from collections.abc import Callable

import numpy as np

from harjax.errors import InputError
from harjax.inference.onnx_export.conversion import INPUT

# Unless this is set before it is imported, ONNX Runtime reports its use to its maker.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime

log = logging.getLogger(__name__)

TOLERANCE = 1e-4
# A share of each sample: far above float32's rounding, and far below a sensor's noise.
_NUDGE = 1e-4
_MOST_ON_THRESHOLDS = 0.1
_WAY_OUT = "Nothing was written. Export to StableHLO, with --output=model.stablehlo."

Predictor = Callable[[np.ndarray], np.ndarray]


def runner(content: bytes) -> Predictor:
    """Returns a function that runs a serialised model on a batch of windows."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 4  # Its errors are raised as well.
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    return lambda signal: session.run(None, {INPUT: signal})[0]


def check(content: bytes, reference: Predictor, signal: np.ndarray) -> None:
    """Refuses an export whose probabilities are not those of `reference`.

    Where a model compares two values that are all but equal, rounding decides, and two runtimes may differ. Such
    a window is perturbed slightly and tried again: a real fault persists, and a rounding tie does not.
    """

    def differences(signal: np.ndarray) -> np.ndarray:
        expected = reference(signal)
        try:
            run = runner(content)
            # Two batch sizes, to check that the export takes any.
            actual = np.concatenate([run(part) for part in np.split(signal, [1]) if len(part)])
        except Exception as error:  # ONNX Runtime's errors have no other base.
            raise InputError(f"ONNX Runtime cannot run the export: {error}\n{_WAY_OUT}") from error
        return np.nan_to_num(np.abs(actual - expected).max(axis=1), nan=np.inf)

    difference = differences(signal)
    apart = difference > TOLERANCE
    if apart.any():
        moved = signal * (1 + np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, signal.shape)).astype(
            np.float32
        )
        if apart.mean() > _MOST_ON_THRESHOLDS or differences(moved)[apart].max() > TOLERANCE:
            raise InputError(
                f"The export differs from the checkpoint by up to {difference.max():.1e}, and by more than "
                f"{TOLERANCE:.0e} in {apart.sum()} of {len(signal)} windows.\n{_WAY_OUT}"
            )
        log.warning(
            f"In {apart.sum()} of {len(signal)} windows, rounding decides a comparison within the model. "
            f"There the export differs from the checkpoint by up to {difference.max():.1e}."
        )
    log.info(
        f"ONNX Runtime agrees with the checkpoint to {difference[~apart].max():.1e} on {(~apart).sum()} windows."
    )

"""Learning rates. They are data to the compiled step, so changing a schedule compiles nothing."""

import numpy as np

from harjax.config.training import TrainingSettings


def learning_rates(settings: TrainingSettings, epoch: int, steps: int, plateau_scale: float) -> np.ndarray:
    """Returns the rate of each of the `steps` steps of an epoch, counted from 0."""
    position = epoch + np.arange(steps) / steps
    warmup = min(settings.warmup_epochs, settings.epochs)
    share = np.full(steps, plateau_scale)
    if settings.schedule == "cosine" and settings.epochs > warmup:
        share = (1 + np.cos(np.pi * (position - warmup) / (settings.epochs - warmup))) / 2
    if warmup:
        ramp = settings.warmup_factor or np.minimum(1, (position + 1 / steps) / warmup)
        share = np.where(position < warmup, ramp, share)
    return (settings.learning_rate * share).astype(np.float32)

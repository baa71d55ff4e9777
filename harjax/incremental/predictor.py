"""Predicts an update's windows with its many candidate models, and runs each network on each window only once."""

import functools
from collections.abc import Callable

import numpy as np

from datasets_builders.schema import Windows
from harjax.inference.prediction import over_rows
from harjax.inference.trained_model import Model
from harjax.models.keys import widened, window_statistics
from harjax.storage.checkpoints import Checkpoint, checksum

# One size needs one compilation.
_BATCH_SIZE = 128


class Predictor:
    """Corrections are applied in NumPy, since each has shapes of its own that would have to be compiled."""

    def __init__(self, windows: Windows) -> None:
        self.windows = windows
        self._tables: dict[str, np.ndarray] = {}

    def _cached(self, key: str, function: Callable[..., np.ndarray], rows: np.ndarray) -> np.ndarray:
        table = self._tables.get(key)
        # The first call takes at least one row, to learn the table's width.
        missing = np.union1d(rows, 0) if table is None else rows[np.isnan(table[rows, 0])]
        if len(missing):
            values = over_rows(function, self.windows, missing)
            blank = np.full((len(self.windows), values.shape[1]), np.nan, np.float32)
            self._tables.setdefault(key, blank)[missing] = values
        return self._tables[key][rows]

    def uncorrected(self, model: Checkpoint, rows: np.ndarray) -> np.ndarray:
        """Returns a model's probabilities before its correction. Classes after its own get none."""
        prefixes = ("best.", "estimator.", "poses.", "exemplars.")
        key = checksum({}, {name: array for name, array in model.arrays.items() if name.startswith(prefixes)})

        # Making a model copies its weights to the device, so it waits until a row is missing.
        network = functools.cache(lambda: Model(model.without("correction"), batch_size=_BATCH_SIZE))
        probabilities = self._cached(key, lambda *batch: network().probabilities(*batch), rows)
        return widened(probabilities, len(self.windows.schema.classes))

    def statistics(self, model: Checkpoint, rows: np.ndarray) -> np.ndarray:
        """Returns the windows' statistics, which are the same for every model of a line."""
        return self._cached(
            "", functools.partial(window_statistics, settings=model.config, schema=model.schema), rows
        )

    def probabilities(self, model: Checkpoint, rows: np.ndarray) -> np.ndarray:
        """Returns what `Model.probabilities` would, for all of the windows' classes."""
        probabilities = self.uncorrected(model, rows)
        if not model.correction:
            return probabilities
        correction, space = model.correction
        return widened(
            correction.apply(space, self.statistics(model, rows), probabilities), probabilities.shape[1]
        )

    def is_right(self, model: Checkpoint, rows: np.ndarray) -> np.ndarray:
        return self.probabilities(model, rows).argmax(axis=1) == self.windows.label[rows]

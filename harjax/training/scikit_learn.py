"""harjax's models as a scikit-learn classifier. `harjax` imports this file, and so scikit-learn, on first use."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.preprocessing import normalize
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from datasets_builders.errors import InputError, unknown
from harjax.config import Config, code_settings, settings, user_code
from harjax.config.data import DataSettings
from harjax.config.recipes import DEFAULT_MODEL
from harjax.data.arrays import from_arrays
from harjax.hardware import machine
from harjax.inference.trained_model import Model
from harjax.results.measures import MEASURES
from harjax.storage import checkpoints, opening
from harjax.storage.locks import locked
from harjax.storage.remote.paths import as_path
from harjax.training.train import train

# The settings of a user's own code, as scikit-learn names nested parameters.
_NESTED = tuple(f"{role}__" for role in user_code.ROLES)
# scikit-learn brings the windows, and holds out those to test on.
_LEFT_TO_SCIKIT_LEARN = {
    *settings.declared(DataSettings),
    "test_size",
    "test_subjects",
    "folds",
    "fold",
    "fold_pool",
}
_SETTINGS = sorted(settings.declared(Config).keys() - _LEFT_TO_SCIKIT_LEARN)


class ActivityClassifier(ClassifierMixin, BaseEstimator):
    """Trains any harjax model by `harjax.train`, for cross-validation, pipelines and searches.

    `cross_val_score(classifier, signal, label, groups=subject, cv=GroupKFold(5))` scores it on new people.

    Args:
        model: As for `Config`: a name, or the file or class of a network of your own.
        rate_hz: Samples a second.
        channels: As for `from_arrays`. With them, `X` may also be flat: [windows, time * channels].
        gravity: As for `from_arrays`.
        **settings: Any of `Config`'s, such as `epochs`. A custom network's own are called `model__NAME`.

    Attributes:
        classes_: The labels, in the order of `predict_proba`'s columns.
        result_: The content of the run's result.json.

    Examples:
        >>> import harjax
        >>> classifier = harjax.ActivityClassifier("blstm", rate_hz=50, epochs=10)
        >>> classifier.set_params(units=32).get_params()["units"]
        32
    """

    def __init__(
        self,
        model: user_code.Named = DEFAULT_MODEL,
        *,
        rate_hz: float,
        channels: Sequence[str] | None = None,
        gravity: bool | None = None,
        **settings: Any,
    ) -> None:
        self.model, self.rate_hz, self.channels, self.gravity = model, rate_hz, channels, gravity
        self.set_params(**settings)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Returns the named arguments, and the settings that were given."""
        return super().get_params(deep=False) | self._settings()

    def _settings(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name in _SETTINGS or name.startswith(_NESTED)
        }

    def set_params(self, **params: Any) -> Self:
        """Changes any argument or setting. Values are checked by `fit`."""
        known = sorted({*self.get_params(), *_SETTINGS})
        for name, value in params.items():
            if name in known or name.startswith(_NESTED):
                setattr(self, name, value)
            elif name in _LEFT_TO_SCIKIT_LEARN:
                raise InputError(
                    f"{name} has no effect here: scikit-learn brings the windows and the test set."
                )
            else:
                raise unknown("setting", name, known)
        return self

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Trains on [windows, time, channels]. `groups` names each window's person, for `validation_size`."""
        labels = column_or_1d(y, warn=True)
        check_classification_targets(labels)
        classes, indices = np.unique(labels, return_inverse=True)
        config = self._config(has_groups=groups is not None)
        windows = from_arrays(
            self._windows(X),
            indices,
            np.zeros(len(labels), int) if groups is None else groups,
            rate_hz=self.rate_hz,
            channels=self.channels,
            classes=list(map(str, classes)),
            gravity=self.gravity,
        )
        with tempfile.TemporaryDirectory(prefix="harjax-") as workdir:
            self.result_ = train(config, workdir, data=windows)
            self._checkpoint = opening.find(Path(workdir))
        self.classes_, self.n_features_in_, self._code = classes, np.shape(X)[1], self.model
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Returns [windows, classes], in the order of `classes_`."""
        checkpoint = self._fitted()
        machine.start(Config())
        # scikit-learn's metrics expect float64 rows to sum to 1 at that precision.
        return normalize(Model(checkpoint).probabilities(self._windows(X)).astype(np.float64), "l1")

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Returns each window's likeliest label."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def save(self, folder: str | os.PathLike) -> None:
        """Writes the fitted model into a new folder, which `harjax.load` and every `--checkpoint` take."""
        checkpoint, path = self._fitted(), as_path(folder)
        if path.is_file() or any(path.glob("*")):
            raise InputError(f"{path} is not empty. Save into a new folder.")
        with locked(path):
            checkpoints.save(path, checkpoint)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _fitted(self) -> checkpoints.Checkpoint:
        check_is_fitted(self)
        if user_code.is_named(model := self._checkpoint.config.model) or not user_code.is_custom(model):
            return self._checkpoint
        return opening.with_code(self._checkpoint, None, self._code)  # It was fitted in another process.

    def _config(self, has_groups: bool) -> Config:
        given = self._settings()
        nested = {name.replace("__", ".", 1): given.pop(name) for name in list(given) if "__" in name}
        if not (given.get("validation_size") or given.get("validation_subjects")):
            given["validation_size"] = 0
            # These would watch the training loss, which is seldom what is meant.
            if (
                given.get("patience")
                or given.get("schedule") == "plateau"
                or given.get("select") in (*MEASURES, "loss")
            ):
                raise InputError(
                    "Each of patience, select and schedule='plateau' needs validation windows. "
                    "Set validation_size, and pass groups= to fit."
                )
        elif not has_groups and given.get("split") != "window":
            raise InputError(
                "Validation holds out people, so fit needs groups=.\n"
                "Through cross_val_score, pass params={'groups': subject} as well."
            )
        return code_settings.with_values(Config(test_size=0, **given), nested)

    def _windows(self, X: ArrayLike) -> ArrayLike:
        """Reshapes flat rows, which is what most of scikit-learn's transformers pass on."""
        if np.ndim(X) != 2:
            return X
        rows = np.asarray(X)
        try:
            return rows.reshape(len(rows), -1, len(self.channels))  # type: ignore[arg-type]
        except (TypeError, ValueError):  # There are no channels, or they do not divide a row.
            raise InputError(
                f"X has the shape {list(rows.shape)}. Pass [windows, time, channels], or name the channels= "
                "and pass signal.reshape(len(signal), -1)."
            ) from None

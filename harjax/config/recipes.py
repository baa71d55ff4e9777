"""Each built-in model's settings and their defaults. A model takes only the settings that its recipe names."""

from typing import Any

from harjax.config import settings
from harjax.config.training import TrainingSettings
from harjax.config.user_code import is_custom

DEFAULT_MODEL = settings.DefaultText("spectral_blstm")

_FEATURES = {"short_window_s": 1.0, "short_hop_s": 0.2}
_TRAINING = {
    name: field.metadata["usual"]
    for name, (field, _) in settings.declared(TrainingSettings).items()
    if "usual" in field.metadata
}
_ANY_NETWORK: dict[str, Any] = (
    _FEATURES
    | _TRAINING
    | {"feature_rate_hz": None, "guess_gravity": None, "objective": None, "dtype": "float32"}
)
_NETWORK = _ANY_NETWORK | {"pooling": "mean"}
_LSTM = _NETWORK | {"features": ("all",), "layers": 1, "units": 64}
_CONVOLUTIONAL = {
    "features": ("compressed", "upright"),
    "columns": None,
    "stem": (32, 64, 64),
    "units": 48,
    "epochs": 35,
    "select": "last",
    "rotation": 50.0,
    "masking": 0.3,
}
# Chosen on people whom the benchmark does not score; docs/results.md says how.
_SPECTRAL = {
    "units": 40,
    "hidden_units": 128,
    "epochs": 30,
    "learning_rate": 8e-3,
    "weight_decay": 0.05,
    "mirroring": 0.2,
    "masking": 0.15,
}
_COLUMNS = {
    "columns": ("raw", "magnitude", "two_directional"),
    "block": 3,
    "first_units": 4,
    "hidden_units": 6,
    "units": 10,
    "pooling": "sum",
    "epochs": 30,
    "learning_rate": 1e-2,
    "patience": 10,
    "label_smoothing": 0.0,
    "dropout": 0.0,
}

_INDRNN = _NETWORK | {
    "features": ("log_spectrum", "statistics"),
    "pooling": "last",
    "epochs": 12,
    "learning_rate": 2e-3,
    "optimizer": "adam",
    "weight_decay": 1e-4,
    "clip_norm": 0.0,
    "clip_value": 10.0,
}

RECIPES: dict[str, dict[str, Any]] = {
    "spectral_blstm": _LSTM | _CONVOLUTIONAL | _SPECTRAL,
    "conv_blstm": _LSTM | _CONVOLUTIONAL,
    "lstm": _LSTM,
    "blstm": _LSTM,
    "mblstm": _NETWORK | _COLUMNS,
    "indrnn": _INDRNN | {"layers": 3, "units": 128},
    "residual_indrnn": _INDRNN | {"layers": 5, "units": 512, "dropout": 0.3},
    "dense_indrnn": _INDRNN | {"growth": 48, "blocks": (8, 6, 4), "dropout": 0.5},
    "boosted_stream": {
        "learner": "wdt",
        "mapping": "mlp",
        "block_size": 250,
        "stream_order": "shuffled",
        "reference_windows": 600,
    },
    "forest": {"trees": 200},
    "svm": _FEATURES | {"features": ("two_directional",), "svm_c": 10.0},
    "knn": _FEATURES | {"features": ("two_directional",), "neighbours": 5},
}

# For a user's network, or one in models/examples. It does its own pooling and dropout.
_CUSTOM = _ANY_NETWORK | {"features": ("all",), "columns": None, "learning_rate": 2e-3, "dropout": 0.0}


def recipe_of(model: str) -> dict[str, Any]:
    """Returns the defaults of a built-in or a custom model."""
    return _CUSTOM if is_custom(model) else RECIPES[model]


def is_network(model: str) -> bool:
    """Whether a model is trained by gradient descent, unlike a forest, say."""
    return "epochs" in recipe_of(model)

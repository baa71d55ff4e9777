"""Each model's defaults. A setting applies to the models whose recipe names it."""

from typing import Any

from datasets_builders.options import setting
from harjax.config.settings import Unchosen
from harjax.config.user_code import is_custom

DEFAULT_MODEL = Unchosen("spectral_blstm")

_FEATURES = {"short_window_s": 1.0, "short_hop_s": 0.2}
_NETWORK: dict[str, Any] = _FEATURES | {
    "feature_rate_hz": None,
    "guess_gravity": None,
    "objective": None,
    "init": None,
    "pseudo_labels": None,
    "pseudo_balance": None,
    "dtype": "float32",
    "pooling": "mean",
    "epochs": 20,
    "batch_size": 64,
    "optimizer": "adamw",
    "learning_rate": 4e-3,
    "momentum": 0.9,
    "weight_decay": 0.01,
    "clip_norm": 1.0,
    "clip_value": 0.0,
    "schedule": "cosine",
    "warmup_epochs": 1.0,
    "warmup_factor": 0.0,
    "plateau_patience": 5,
    "plateau_factor": 0.1,
    "patience": 0,
    "select": "accuracy",
    "average_epochs": 0,
    "loss": "cross_entropy",
    "augmentation": None,
    "loss_settings": None,
    "optimizer_settings": None,
    "augmentation_settings": None,
    "class_weights": (),
    "label_smoothing": 0.1,
    "dropout": 0.2,
    "rotation": 0.0,
    "mirroring": 0.0,
    "scaling": 0.0,
    "sway": 0.0,
    "jitter": 0.0,
    "time_warp": 0.0,
    "masking": 0.0,
    "position_dropout": 0.0,
    "replay_windows": 60,
    "reference_windows": 600,
}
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
        "reference_windows": 0,
    },
    "forest": {"trees": 200},
    "svm": _FEATURES | {"features": ("two_directional",), "svm_c": 10.0},
    "knn": _FEATURES | {"features": ("two_directional",), "neighbours": 5},
}

# For any module on the public interface. It does its own pooling and dropout.
CUSTOM_RECIPE = {name: value for name, value in _NETWORK.items() if name != "pooling"} | {
    "features": ("all",),
    "columns": None,
    "learning_rate": 2e-3,
    "dropout": 0.0,
}


def recipe_of(model: str) -> dict[str, Any]:
    """Returns the defaults of a built-in or a custom model."""
    return CUSTOM_RECIPE if is_custom(model) else RECIPES[model]


def by_model(help: str, **limits: float) -> Any:
    """Declares a setting that stays `None` until `Config.resolved` takes it from the model's recipe."""
    return setting(None, help, **limits, by_model=True)

"""Recurrent networks for human activity recognition, in JAX.

The names below are the public API. Submodules are internal and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # To a type checker, `as` says that a name is exported.
    from datasets_builders.schema import Windows as Windows
    from harjax.config import Config as Config
    from harjax.config.finetuning import FinetuneConfig as FinetuneConfig
    from harjax.config.prediction import EvaluateConfig as EvaluateConfig, PredictConfig as PredictConfig
    from harjax.data.arrays import from_arrays as from_arrays
    from harjax.data.loading import load_dataset as load_dataset
    from harjax.data.pooling import pool_datasets as pool_datasets
    from harjax.data.recordings import from_recordings as from_recordings
    from harjax.data.rows import select as select
    from harjax.errors import DivergedError as DivergedError, InputError as InputError
    from harjax.incremental.finetuning import finetune as finetune
    from harjax.incremental.stream import BoostedStream as BoostedStream
    from harjax.incremental.transfer import transfer as transfer
    from harjax.inference.evaluation import evaluate as evaluate
    from harjax.inference.exporting import export as export
    from harjax.inference.streaming import StreamingPredictor as StreamingPredictor
    from harjax.inference.timeline import predict as predict, predict_each as predict_each
    from harjax.inference.trained_model import Model as Model, load as load
    from harjax.models.custom.recurrent import LSTM as LSTM, IndRNN as IndRNN, pool as pool
    from harjax.results.side_by_side import compare as compare
    from harjax.studies.study import Study as Study
    from harjax.sweeps.runner import sweep as sweep
    from harjax.training.scikit_learn import ActivityClassifier as ActivityClassifier
    from harjax.training.train import train as train

__version__ = "0.3.0"

# Imported on first use: JAX takes seconds to load, and `harjax --help` does not need it.
_HOMES = {
    "ActivityClassifier": "harjax.training.scikit_learn",
    "BoostedStream": "harjax.incremental.stream",
    "Config": "harjax.config",
    "DivergedError": "harjax.errors",
    "EvaluateConfig": "harjax.config.prediction",
    "FinetuneConfig": "harjax.config.finetuning",
    "IndRNN": "harjax.models.custom.recurrent",
    "InputError": "harjax.errors",
    "LSTM": "harjax.models.custom.recurrent",
    "Model": "harjax.inference.trained_model",
    "PredictConfig": "harjax.config.prediction",
    "StreamingPredictor": "harjax.inference.streaming",
    "Study": "harjax.studies.study",
    "Windows": "datasets_builders.schema",
    "compare": "harjax.results.side_by_side",
    "evaluate": "harjax.inference.evaluation",
    "export": "harjax.inference.exporting",
    "finetune": "harjax.incremental.finetuning",
    "from_arrays": "harjax.data.arrays",
    "from_recordings": "harjax.data.recordings",
    "load": "harjax.inference.trained_model",
    "load_dataset": "harjax.data.loading",
    "pool": "harjax.models.custom.recurrent",
    "pool_datasets": "harjax.data.pooling",
    "predict": "harjax.inference.timeline",
    "predict_each": "harjax.inference.timeline",
    "select": "harjax.data.rows",
    "sweep": "harjax.sweeps.runner",
    "train": "harjax.training.train",
    "transfer": "harjax.incremental.transfer",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'harjax' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)

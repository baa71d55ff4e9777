# The public API. `__init__.py` reads this file to import each name on first use, so the imports must be relative.
# To a type checker, `as` says that a name is exported.
from .config import Config as Config
from .config.finetuning import FinetuneConfig as FinetuneConfig
from .config.prediction import EvaluateConfig as EvaluateConfig, PredictConfig as PredictConfig
from .data.arrays import Windows as Windows, from_arrays as from_arrays
from .data.augmentation import augment as augment
from .data.loading import load_dataset as load_dataset
from .data.pooling import pool_datasets as pool_datasets
from .data.recordings import from_recordings as from_recordings
from .data.rows import select as select
from .data.splits import split as split
from .errors import DivergedError as DivergedError, InputError as InputError
from .features import extract_features as extract_features
from .incremental.finetuning import finetune as finetune
from .incremental.stream import BoostedStream as BoostedStream
from .incremental.transfer import transfer as transfer
from .inference.evaluation import evaluate as evaluate
from .inference.exporting import export as export
from .inference.streaming import StreamingPredictor as StreamingPredictor
from .inference.timeline import Timeline as Timeline, predict as predict, predict_each as predict_each
from .inference.trained_model import Model as Model, load as load
from .models.custom.recurrent import LSTM as LSTM, IndRNN as IndRNN, pool as pool
from .results.comparison import compare as compare
from .studies.study import Study as Study
from .sweeps.runner import sweep as sweep
from .training.scikit_learn import ActivityClassifier as ActivityClassifier
from .training.train import train as train

__version__: str

"""Settings that shape a model. Trials that share them share a compilation."""

import dataclasses
from typing import Literal

from datasets_builders.errors import InputError
from datasets_builders.options import setting
from harjax.config.recipes import DEFAULT_MODEL, RECIPES
from harjax.config.settings import by_model
from harjax.config.user_code import EXAMPLES


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelSettings:
    """The model and its inputs."""

    model: str = setting(
        DEFAULT_MODEL,
        f"One of: {', '.join([*RECIPES, *EXAMPLES])}; or the path of a .py file with a network of your own.",
    )
    model_settings: tuple[str, ...] | None = setting(
        None, "A custom network's own settings, as in width=32,depth=2. --model.width=32 gives one."
    )
    objective: Literal["contrastive"] = by_model(
        "Learn without labels, for --init to start from; else from the labels."
    )
    features: tuple[str, ...] = by_model("Input features, side by side; see docs/models.md.")
    flat_channels: bool = setting(False, "Read no positions into channel names such as wrist.acc_x.")
    guess_gravity: bool = by_model(
        "Give windows that lack gravity a stand-in, so that one model takes both kinds."
    )
    feature_rate_hz: float = by_model(
        "Resample each window to this rate within the model; else the data's, or that of --init.", above=0
    )
    short_window_s: float = by_model("Length of the short windows of spectra and statistics.", above=0)
    short_hop_s: float = by_model("Time between those short windows.", above=0)
    layers: int = by_model("Recurrent layers; in residual_indrnn, blocks of two.", at_least=1)
    units: int = by_model("Units a layer and direction; in mblstm, of the second BLSTM.", at_least=1)
    pooling: Literal["last", "mean", "sum"] = by_model("How the steps become one vector.")
    dtype: Literal["float32", "bfloat16"] = by_model("Type of the matrix products; weights stay float32.")
    stem: tuple[int, ...] = by_model("Width of each convolution; each halves the steps.", at_least=1)
    columns: tuple[str, ...] = by_model("Train a network on each of these features, and average them.")
    block: int = by_model("Samples that a column reads in one step.", at_least=1)
    first_units: int = by_model("Units of a column's first BLSTM.", at_least=1)
    hidden_units: int = by_model(
        "Units of the layer on the summary, or of a column's feed-forward layer.", at_least=1
    )
    growth: int = by_model("Features that each dense layer adds.", at_least=1)
    blocks: tuple[int, ...] = by_model("Dense layers in each block.", at_least=1)
    learner: Literal["wdt", "pdt", "pann", "bann"] = by_model("The booster's classifier, or its comparator.")
    mapping: Literal["mlp", "svr", "tree"] = by_model("The regressor that carries weights to the next block.")
    block_size: int = by_model("Windows in a block of the stream.", at_least=2)
    stream_order: Literal["shuffled", "recorded"] = by_model("The order in which windows make blocks.")
    trees: int = by_model("Trees in the forest.", at_least=1)
    svm_c: float = by_model("The SVM's penalty on errors.", above=0)
    neighbours: int = by_model("Neighbours that vote.", at_least=1)

    def require_classes(self) -> None:
        """Refuses a network that was trained without labels, since it cannot classify."""
        if self.objective:
            raise InputError(
                f"The checkpoint learned without labels, by --objective={self.objective}, and knows no classes.\n"
                "Teach it some with `harjax train --init=CHECKPOINT` on labelled data, and use that run."
            )

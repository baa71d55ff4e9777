"""Zhao, Li and Gao (2020): residual against dense IndRNN, then transfer A and B and their fusion.

By default it runs on UCI-HAR, whose test subjects are the new users. shl2020 is the paper's whole entry.
"""

from typing import Any

import numpy as np

import harjax

# shl2020 shares these, and `transfer_config`.
TRAINING: dict[str, Any] = {
    "batch_size": 128,
    "learning_rate": 5e-5,
    "warmup_epochs": 10,
    "warmup_factor": 0.1,
    "schedule": "plateau",
    "plateau_patience": 100,
    "label_smoothing": 0,
    "epochs": 150,  # The paper does not say.
}
PAPER = TRAINING | {"dataset": "uci_har", "features": "spectrum"}
QUICK = {"epochs": 3, "batch_size": 32, "learning_rate": 1e-2, "warmup_epochs": 0, "dropout": 0.1}
QUICK |= {"layers": 1, "units": 16, "growth": 4, "blocks": 1}
TRANSFER_SHARE_OF_RATE, TRANSFER_EPOCHS = 0.4, 8
STAGES = {"before": "before", "a": "transfer A", "b": "transfer B", "after": "fusion"}
PUBLISHED = {
    "residual_indrnn": 77.32,
    "dense_indrnn": 81.58,
    "before": 81.58,
    "a": 86.28,
    "b": 87.60,
    "after": 86.94,
}


def run(study: harjax.Study) -> None:
    axes = study.axes(model=["residual_indrnn", "dense_indrnn"], seed=[0])
    config = study.config(PAPER, QUICK, model=axes["model"][-1])
    windows = study.windows(config)
    published = PUBLISHED if config.dataset in ("shl", "shl/2020") else {}
    if published:
        study.note(
            "The paper scores all of the challenge's validation set, and its transfers on frames that the other saw."
        )

    rows: list[dict[str, Any]] = []
    for model in axes["model"]:
        folders = {seed: study.workdir / f"{model}-seed{seed}" for seed in axes["seed"]}
        results = {
            seed: harjax.train(study.config(PAPER, QUICK, model=model, seed=seed), folder, data=windows)
            for seed, folder in folders.items()
        }
        rows.append(
            {"model": model, "parameters": results[axes["seed"][0]].get("parameters")}
            | {f"{part}, %": [percent(r[part]) for r in results.values()] for part in ("validation", "test")}
            | {"paper, %": published.get(model)}
            | {"seconds": [sum(study.history(folder, "seconds")) for folder in folders.values()]}
        )
        study.table("networks", "Accuracy and training time", rows)

    # As in the paper, the last network goes on to the transfer.
    transfers = []
    for seed, result in results.items():
        update = transfer_config(study, config, TRANSFER_EPOCHS, seed)
        new = harjax.select(windows, np.isin(windows.subject, result["subjects"]["test"]))
        folder = f"{folders[seed]}-epochs{result['epochs']}-transfer"
        transfers.append(harjax.transfer(folders[seed], update, folder, data=new))
    stages = [
        {"stage": title}
        | {
            f"{who} subjects": [percent(t[f"{who}_subjects"][stage]) for t in transfers]
            for who in ("new", "old")
        }
        | {"paper": published.get(stage)}
        for stage, title in STAGES.items()
    ]
    study.table("transfer", "Accuracy in %, on windows that neither A nor B saw", stages, plot="bars")


def transfer_config(
    study: harjax.Study, config: harjax.Config, epochs: int, seed: int
) -> harjax.FinetuneConfig:
    """The paper's transfer: a lower rate, no rehearsal, and no going back toward the parent."""
    return study.finetune_config(
        config.dataset,
        epochs=epochs,
        batch_size=config.batch_size,
        learning_rate=TRANSFER_SHARE_OF_RATE * config.learning_rate,
        replay_windows=0,
        blend=1,
        seed=seed,
    )


def percent(score: dict[str, Any] | None) -> float | None:
    return None if score is None else 100 * score["accuracy"]

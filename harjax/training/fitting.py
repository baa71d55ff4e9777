"""Fits the models that are not networks, and so do without the loop."""

from datasets_builders.schema import Windows
from harjax.data.rows import take
from harjax.inference.prediction import predictions_of
from harjax.models import estimators
from harjax.results import outputs
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint
from harjax.training.plan import Plan
from harjax.training.scoring import Scored, write_scores


def fitted(plan: Plan, windows: Windows) -> Checkpoint:
    """Fits an estimator, going on from any parent, unless the workdir has it already."""
    checkpoint = checkpoints.to_resume(plan.workdir, plan.config.epochs)
    if checkpoint is None:
        arrays = plan.start.parent.under("estimator") if plan.start else None
        estimator, split = estimators.build(plan.config, windows.schema, arrays), plan.split
        taught, checked = (
            (take(windows.signal, rows), windows.label[rows]) for rows in (split.train, split.validation)
        )
        history = estimator.fit(*taught, checked if len(split.validation) else None)
        checkpoint = plan.blank.with_estimator(estimator, history)
        validation = predictions_of(checkpoint, windows, split.validation)
        checkpoint = checkpoint.calibrated_on(validation.probabilities, validation.label)
        checkpoints.save(plan.workdir, checkpoint)
    outputs.write_metrics(plan.workdir, checkpoint.histories, plan.head)
    return checkpoint


def fit_and_score(plan: Plan, windows: Windows) -> tuple[Scored, outputs.Histories]:
    """Returns an estimator's result and history."""
    checkpoint = fitted(plan, windows)
    validation, test = (
        predictions_of(checkpoint, windows, rows) for rows in (plan.split.validation, plan.split.test)
    )
    parameters = sum(array.size for array in checkpoint.under("estimator").values())
    return write_scores(plan, windows, validation, test, parameters=parameters), checkpoint.histories

"""The booster's classifiers and regressors: fitted by scikit-learn, then kept and run as plain arrays."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

Arrays = dict[str, np.ndarray]

_HIDDEN_UNITS = 32


def _fit(estimator: Any, *data: np.ndarray) -> Any:
    # A fixed budget of iterations is what keeps the time a block takes constant.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return estimator.fit(*data)


def fit_tree(values: np.ndarray, label: np.ndarray, weights: np.ndarray | None, seed: int) -> Arrays:
    """Grows a tree by entropy."""
    fitted = DecisionTreeClassifier(criterion="entropy", random_state=seed).fit(values, label, weights)
    tree = fitted.tree_
    leaf_classes = fitted.classes_[tree.value[:, 0].argmax(axis=1)]
    return {
        "nodes": np.stack([tree.children_left, tree.children_right, tree.feature, leaf_classes]),
        "thresholds": tree.threshold.copy(),
    }


def fit_network(values: np.ndarray, label: np.ndarray, seed: int) -> Arrays:
    """Trains a perceptron with one hidden layer. Its input's scaling is folded into the first weights."""
    if len(np.unique(label)) == 1:
        return fit_tree(values, label, None, seed)
    scaler = StandardScaler().fit(values)
    fitted = _fit(
        MLPClassifier((_HIDDEN_UNITS,), solver="lbfgs", alpha=0.1, max_iter=200, random_state=seed),
        scaler.transform(values),
        label,
    )
    first = fitted.coefs_[0] / scaler.scale_[:, None]
    output = np.vstack([fitted.coefs_[1], fitted.intercepts_[1]])
    return {
        "hidden": np.vstack([first, fitted.intercepts_[0] - scaler.mean_ @ first]),
        # For two classes there is one logit, that of the second.
        "output": np.hstack([np.zeros_like(output), output]) if output.shape[1] == 1 else output,
        "classes": fitted.classes_,
    }


def classify(classifier: Arrays, values: np.ndarray) -> np.ndarray:
    """Returns the labels that a tree or a perceptron gives."""
    if "hidden" in classifier:
        hidden = np.maximum(values @ classifier["hidden"][:-1] + classifier["hidden"][-1], 0)
        return classifier["classes"][
            (hidden @ classifier["output"][:-1] + classifier["output"][-1]).argmax(axis=1)
        ]
    left, right, feature, leaf_classes = classifier["nodes"]
    node = np.zeros(len(values), np.int64)
    while len(moving := np.flatnonzero(left[node] >= 0)):
        at = node[moving]
        node[moving] = np.where(
            values[moving, feature[at]] <= classifier["thresholds"][at], left[at], right[at]
        )
    return leaf_classes[node]


def map_weights(
    kind: str, last: np.ndarray, weights: np.ndarray, values: np.ndarray, seed: int
) -> np.ndarray:
    """Estimates the weights of `values` from those of the last block, as a distribution."""
    # Relative to uniform, as weights of 1/250 would all lie within the regressors' tolerances.
    relative = weights * len(weights)
    if np.ptp(relative) < 1e-9:
        return np.full(len(values), 1 / len(values))
    regressor = {
        "mlp": MLPRegressor(
            hidden_layer_sizes=(_HIDDEN_UNITS // 2,), solver="lbfgs", alpha=10, max_iter=50, random_state=seed
        ),
        "svr": SVR(),
        "tree": DecisionTreeRegressor(min_samples_leaf=10, random_state=seed),
    }[kind]
    estimate = np.maximum(
        _fit(make_pipeline(StandardScaler(), regressor), last, relative).predict(values), 1e-3
    )
    return estimate / estimate.sum()

"""Fit a head to marks, by logistic regression.

Its constants were chosen by scores on `train` frames of the benchmark's four sets.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .head import DETAIL_PREDICTORS, Basis, Head

# Each pair is for whole frames, and for clicks.
PENALTIES = (0.15, 0.4)  # on half the squared weights, against the mean cross-entropy
BALANCES = (0.5, 0.75)  # a class's samples are weighed by their total to the power of minus this
SURE_SHARE = 0.6  # of the unmarked patches that a first fit gives a class: the surest so many
SURE_PATCHES = 60  # so many of those are added to each class's samples
SURE_WEIGHT = 0.6  # and together weigh this share of them
# A finer grid gains where colour alone explains this share of the labels' entropy, as with leaves
# on soil (0.55). In streets and rooms (0.1 to 0.27) it only blurs what snapping would find.
COLOR_TELLS = 0.4
COLOR_PATCHES = 2000  # on which that is judged
NEVER = -30.0  # the logit of a class that has no marks
MAX_ITERATIONS = 200


class Examples(NamedTuple):
    """What the regression is fitted to."""

    predictors: np.ndarray  # (n, d) float32
    classes: np.ndarray  # (n,)
    weights: np.ndarray  # (n,)


def fit_head(
    basis: Basis, examples: Examples, pool: np.ndarray, unmarked: np.ndarray, count: int
) -> Head:
    """The head for `count` classes.

    Users mark mistakes, which are mostly borders and odd cases. A fit to those alone forgets the
    plain ones. So a second fit adds places that the first is sure of, and the detail if it helps.

    Args:
        pool: The predictors of m places that were drawn at random from all frames.
        unmarked: (m,) bool: those whose patch has no mark.
    """
    predictors, classes, weights = examples
    marked, targets = np.unique(classes, return_inverse=True)
    free = unmarked.mean()
    penalty, balance = (float(np.interp(free, (0, 1), pair)) for pair in (PENALTIES, BALANCES))
    weights = weights * np.bincount(targets, weights)[targets] ** -balance
    found = logistic_regression(predictors[:, :-DETAIL_PREDICTORS], targets, weights, penalty)
    logits = pool[:, :-DETAIL_PREDICTORS] @ found[:-1].astype(np.float32) + found[-1]
    colors = pool[:COLOR_PATCHES, -DETAIL_PREDICTORS:]
    with_detail = _explained(colors, logits[:COLOR_PATCHES].argmax(1)) > COLOR_TELLS
    if free > 0.5:
        sure, given = _sure_patches(logits[unmarked])
        shares = np.bincount(targets, weights)[given] / np.bincount(given)[given]
        predictors = np.vstack([predictors, pool[np.flatnonzero(unmarked)[sure]]])
        targets = np.hstack([targets, given])
        weights = np.hstack([weights, SURE_WEIGHT * free * shares])
    if with_detail or free > 0.5:
        used = predictors if with_detail else predictors[:, :-DETAIL_PREDICTORS]
        found = logistic_regression(used, targets, weights, penalty)
    table = np.zeros((pool.shape[1] + 1, count), np.float32)
    table[-1] = NEVER
    table[: len(found) - 1, marked], table[-1, marked] = found[:-1], found[-1]
    return basis.head(table, with_detail)


def logistic_regression(
    predictors: np.ndarray, targets: np.ndarray, weights: np.ndarray, penalty: float
) -> np.ndarray:
    """Minimise the weighted mean cross-entropy, plus `penalty` times half the squared coefficients.

    `predictors` is (n, d) float32, and `targets` (n,) holds each class from 0 to K - 1.
    Returns (d + 1, K): the coefficients, and in the last row the intercepts, which are free.
    """
    shares, rows = (weights / weights.sum()).astype(np.float32), np.arange(len(targets))
    design = np.hstack([predictors, np.ones((len(rows), 1), np.float32)])
    penalties = np.append(np.full(predictors.shape[1], penalty), 0)[:, None]
    # Each coefficient is scaled by a guess at its curvature, which saves most of the iterations.
    curvatures = 0.1 * np.einsum("n,nd,nd->d", shares, design, design)[:, None] + penalties
    scales = curvatures**-0.5

    def loss_and_gradient(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        table = scaled.reshape(len(scales), -1) * scales
        logs = special.log_softmax(design @ table.astype(np.float32), axis=1)
        errors = np.exp(logs)
        errors[rows, targets] -= 1
        gradient = design.T @ (errors * shares[:, None]) + penalties * table
        entropy = -np.sum(shares * logs[rows, targets], dtype=np.float64)
        return entropy + 0.5 * np.sum(penalties * table**2), (gradient * scales).ravel()

    start = np.zeros(len(scales) * (targets.max() + 1))
    options = {"maxiter": MAX_ITERATIONS, "ftol": 1e-5, "maxcor": 5}
    found = optimize.minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options
    )
    return found.x.reshape(len(scales), -1) * scales


def _explained(predictors: np.ndarray, labels: np.ndarray) -> float:
    """The share of the labels' entropy that a regression on these predictors takes away."""
    _, targets, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return 0.0
    weights = counts[targets] ** -BALANCES[0]
    table = logistic_regression(predictors, targets, weights, 0.04)
    logs = special.log_softmax(predictors @ table[:-1] + table[-1], axis=1)
    left = -np.average(logs[np.arange(len(targets)), targets], weights=weights)
    return 1 - left / special.entr(np.bincount(targets, weights) / weights.sum()).sum()


def _sure_patches(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some rows of (patches, classes) in which the best class leads by much, and those classes."""
    ranked, best = np.sort(special.softmax(logits, axis=1), axis=1), logits.argmax(1)
    leads, chosen = ranked[:, -1] - ranked[:, -2], np.zeros(len(best), bool)
    for label in np.unique(best):
        least = np.quantile(leads[best == label], 1 - SURE_SHARE)
        chosen[np.flatnonzero((best == label) & (leads >= least))[:SURE_PATCHES]] = True
    return np.flatnonzero(chosen), best[chosen]

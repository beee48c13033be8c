"""Sigmoids that turn decisions into probabilities (Platt, 2000), fitted by Newton's method (Lin et al., 2007)."""

import numpy as np

from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.jit import fast_exp, jit, vectorised


def fit_sigmoid(decisions: FloatArray, y: FloatArray, weights: FloatArray | None = None) -> tuple[float, float, float]:
    """Slope and intercept of P(y = +1) = 1 / (1 + exp(-(slope f + intercept))), and the mean cross-entropy.

    Targets are smoothed by the class counts, so separable data gives a finite slope. Decisions that point the wrong
    way, as they can for a class seen in one fold only, give the prior. Rows count in proportion to any `weights`.
    """
    return _newton(decisions, y, np.ones(len(y)) if weights is None else weights / weights.mean())


@jit
def _newton(decisions: FloatArray, y: FloatArray, weights: FloatArray) -> tuple[float, float, float]:
    positives = (weights * (y > 0)).sum()
    negatives = len(y) - positives
    targets = np.where(y > 0, (positives + 1) / (positives + 2), 1 / (negatives + 2)).astype(np.float32)
    prior = np.log((positives + 1) / (negatives + 1))
    slope = 0.0
    intercept = prior
    for _ in range(50):
        g_slope, g_intercept, h_slope, h_both, h_intercept = _derivatives(decisions, targets, weights, slope, intercept)
        determinant = (h_slope + 1e-6) * (h_intercept + 1e-6) - h_both**2
        d_slope = (h_both * g_intercept - (h_intercept + 1e-6) * g_slope) / determinant
        d_intercept = (h_both * g_slope - (h_slope + 1e-6) * g_intercept) / determinant
        descent = g_slope * d_slope + g_intercept * d_intercept
        if not descent < -1e-5:
            break
        for _ in range(20):  # Halve a step that goes far past the minimum along its line.
            ahead = _derivatives(decisions, targets, weights, slope + d_slope, intercept + d_intercept)
            if ahead[0] * d_slope + ahead[1] * d_intercept < -0.3 * descent:
                break
            d_slope = d_slope / 2
            d_intercept = d_intercept / 2
            descent = descent / 2
        slope = slope + d_slope
        intercept = intercept + d_intercept
    if slope < 0:
        slope = 0.0
        intercept = prior
    losses = np.logaddexp(0.0, -y * (slope * decisions + intercept))
    return slope, intercept, (weights * losses).mean()


@vectorised
def _derivatives(
    decisions: FloatArray, targets: FloatArray, weights: FloatArray, slope: float, intercept: float
) -> tuple[float, float, float, float, float]:
    """The gradient (g) and the Hessian (h) of the cross-entropy."""
    g_slope = g_intercept = h_slope = h_both = h_intercept = 0.0
    for k in range(len(decisions)):
        f = np.float64(decisions[k])
        odds_against = fast_exp(np.float32(-(slope * f + intercept)))
        p = 1 / (1 + np.float64(odds_against))
        error = weights[k] * (p - targets[k])
        curvature = weights[k] * p * (1 - p)
        g_slope += error * f
        g_intercept += error
        h_slope += curvature * f * f
        h_both += curvature * f
        h_intercept += curvature
    return g_slope, g_intercept, h_slope, h_both, h_intercept


def balanced_accuracy(decisions: FloatArray, y: FloatArray) -> float:
    """The mean of the two classes' shares of right signs."""
    positives_right = (decisions[y > 0] > 0).mean()
    negatives_right = (decisions[y < 0] < 0).mean()
    return float(positives_right + negatives_right) / 2

"""Tests and confidence intervals for a weighted mean over held-out trials."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._splitting import ALPHA

# Each trial helps to train the decoder that tests the others, so cross-validated hits are not
# independent. For a linear decoder and no effect, this multiplies their variance by up to 1 + 2/pi.
VARIANCE_FACTOR = 1 + 2 / np.pi


class Estimate(NamedTuple):
    """A value, its 95% confidence interval, and the p value of its test."""

    value: float
    low: float
    high: float
    p: float


def _sign_flip_test(values: np.ndarray, alternative: str) -> float:
    """Test a sum against zero by flipping signs: exactly for up to 13 values, else by sampling."""
    values = values[np.abs(values) > 1e-12]
    if len(values) < 2:
        return 0.5 if alternative == "greater" and values.sum() > 0 else 1.0
    if np.allclose(np.abs(values), np.abs(values[0])):  # exact at any size; McNemar's test
        return float(stats.binomtest(np.sum(values > 0), len(values), 0.5, alternative).pvalue)
    test = stats.permutation_test(
        (values,), np.sum, permutation_type="samples", alternative=alternative, batch=500,
        random_state=0,
    )  # fmt: skip
    return float(test.pvalue)


def _variance(values: np.ndarray, weights: np.ndarray, units: np.ndarray) -> float:
    """Return the variance of a weighted mean from its spread over units."""
    deviations = np.bincount(units, weights * (values - weights @ values))
    return float(deviations @ deviations) * len(deviations) / max(len(deviations) - 1, 1)


def _quantile(units: np.ndarray | None) -> float:
    """Return the number of standard errors that a confidence interval reaches to each side."""
    return float(stats.t.isf(ALPHA / 2, np.inf if units is None else max(units.max(), 1)))


def _effective_count(weights: np.ndarray, units: np.ndarray) -> float:
    """Return how many units of equal weight would be as precise as these."""
    return float(1 / np.sum(np.bincount(units, weights) ** 2))


def _wilson(share: float, n_trials: float, quantile: float) -> tuple[float, float]:
    pull = quantile**2 / n_trials
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    centre = share + pull / 2
    return max((centre - reach) / (1 + pull), 0), min((centre + reach) / (1 + pull), 1)


def effective_trials(weights: np.ndarray) -> float:
    """Return how many independent and equally weighted trials would be as precise as these."""
    return float(1 / (weights @ weights) / VARIANCE_FACTOR)


def estimate_accuracy(
    correct: np.ndarray,
    weights: np.ndarray,
    chance: np.ndarray,
    units: np.ndarray | None,
    labelled: np.ndarray | None = None,
) -> Estimate:
    """Test an accuracy against chance, over numbered units or else over independent trials.

    ``labelled`` numbers the units that were given one label. Each may be right or wrong as a
    whole, so the interval never counts more observations than those.
    """
    accuracy, n_trials = min(float(weights @ correct), 1.0), effective_trials(weights)
    if units is None:
        guess = min(weights @ chance, 1 - 1e-9)
        p = stats.norm.sf((accuracy - guess) / np.sqrt(guess * (1 - guess) / n_trials))
        return Estimate(accuracy, *_wilson(accuracy, n_trials, _quantile(None)), float(p))
    p = _sign_flip_test(np.bincount(units, weights * (correct - chance)), "greater")
    if (variance := _variance(correct, weights, units)) > 1e-12:
        n_trials = min(n_trials, accuracy * (1 - accuracy) / variance)
    limits = _wilson(accuracy, n_trials, _quantile(units))
    if labelled is not None:
        limits += _wilson(accuracy, _effective_count(weights, labelled), _quantile(None))
    return Estimate(accuracy, min(limits), max(limits), p)


def estimate_gain(
    differences: np.ndarray,
    weights: np.ndarray,
    units: np.ndarray | None,
    labelled: np.ndarray | None = None,
) -> Estimate:
    """Compare two decoders on the same trials; ``differences`` holds -1, 0 or 1 for each."""
    gain = float(weights @ differences)
    groups, labelled = (
        np.arange(len(weights)) if ids is None else ids for ids in (units, labelled)
    )
    p = _sign_flip_test(np.bincount(groups, weights * differences), "two-sided")
    # One more disagreement in each direction keeps the interval open if the two always agree.
    variance = (
        _variance(differences, weights, groups) + 2 / _effective_count(weights, labelled) ** 2
    )
    reach = _quantile(units) * np.sqrt(variance)
    return Estimate(gain, max(gain - reach, -1), min(gain + reach, 1), p)

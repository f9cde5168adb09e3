"""How far to trust each view, from its held-out scores.

Scores have shape (n_labellings, n_views, n_trials, n_classes). A fit has one labelling, and a
permutation test sends many through the same code.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, log_ndtr, logsumexp, softmax

from ._ridge import class_averages

_BOUND = 3.0  # on evidence, in units of its held-out size, so that an artefact cannot outvote all
_TYPICAL_SKILL = 1.0  # the prior mean of a useful view's skill: about 76% right for two classes
# The views' correlations are noisy too, so they are shrunk as if by this many uncorrelated trials.
_UNCORRELATED_TRIALS = 30
_SWEEPS = 25  # of coordinate descent


def _centred(scores: np.ndarray) -> np.ndarray:
    """Subtract the mean over classes. On so short an axis, a product is quicker than ``mean``."""
    n_classes = scores.shape[-1]
    return scores @ (np.eye(n_classes) - 1 / n_classes)


@dataclass(frozen=True)
class Calibration:
    """Turns each view's scores into evidence that favours no class and has noise of size 1."""

    offsets: np.ndarray  # (n_labellings, n_views, 1, n_classes)
    bounds: np.ndarray  # (n_labellings, n_views, 1, 1)
    noise: np.ndarray  # (n_labellings, n_views, 1, 1)

    def of_view(self, position: int) -> "Calibration":
        """Return the part for one view under the first labelling."""
        return Calibration(*(part[0, position] for part in vars(self).values()))

    def evidence(self, scores: np.ndarray) -> np.ndarray:
        """Return the evidence, in the shape of ``scores``."""
        shifted = _centred(scores + self.offsets)
        return _centred(shifted.clip(-self.bounds, self.bounds)) / self.noise


@dataclass(frozen=True)
class Skill:
    """How well each view separates the held-out classes, in units of its noise."""

    estimate: np.ndarray  # (n_labellings, n_views)
    error: np.ndarray  # its standard error
    correlation: np.ndarray  # of the views' noise, (n_labellings, n_views, n_views)


def _dependence(errors: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the factor by which the likeness of a unit's rows inflates the variance of a sum."""
    rows = errors.reshape(-1, len(units))
    sums = rows @ sparse.csr_array((np.ones(len(units)), (np.arange(len(units)), units)))
    ratio = np.sum(sums**2, axis=1) / np.sum(rows**2, axis=1).clip(np.finfo(float).tiny)
    return ratio.clip(1).reshape(errors.shape[:-1])


def measure_skill(
    scores: np.ndarray, members: np.ndarray, units: np.ndarray
) -> tuple[Calibration, Skill]:
    """Model each view's evidence as its skill times the code of the true class, plus noise.

    ``members`` marks the classes, shape (n_labellings, n_trials, n_classes), and each class
    counts equally. ``units`` groups the rows that are not independent of each other.
    """
    n_labellings, n_views, n_trials, n_classes = scores.shape
    averages, codes = class_averages(members)[:, None], _centred(members)[:, None]
    shares = averages.sum(axis=-1) / n_classes
    code_size = (n_classes - 1) / n_classes

    # Put the boundary between any two classes midway between their mean scores.
    scores = _centred(scores - scores.mean(axis=2, keepdims=True))
    means = averages.swapaxes(2, 3) @ scores
    offsets = -(np.einsum("...kk->...k", means) + means.mean(axis=2))[:, :, None] / 2
    size = np.sqrt(np.mean(scores**2, axis=(2, 3), keepdims=True))
    size = np.where(size > 0, size, 1)
    evidence = Calibration(offsets, _BOUND * size, size).evidence(scores)

    agreement = np.einsum("lvtk,ltk->lvt", evidence, members) / code_size
    estimate = np.sum(shares * agreement, axis=2)
    residuals = (evidence - estimate[..., None, None] * codes) * np.sqrt(shares)[..., None]
    residuals = residuals.reshape(n_labellings, n_views, -1)
    # One more trial of pure noise keeps a perfect view from getting an infinite weight.
    covariance = residuals @ residuals.swapaxes(1, 2) / (n_classes - 1) + np.eye(n_views) / n_trials
    noise = np.sqrt(np.einsum("lvv->lv", covariance))

    # Each pair of trials counts twice in a cross-validation, which doubles the variance.
    variance = 2 * np.sum(shares**2, axis=2) / code_size
    variance = variance * _dependence(shares * (agreement - estimate[..., None]), units)
    return (
        Calibration(offsets, _BOUND * size, size * noise[..., None, None]),
        Skill(
            estimate / noise, np.sqrt(variance), covariance / (noise[..., None] * noise[:, None])
        ),
    )


def _if_useful(estimate: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log Bayes factor for an exponential skill against none, and its posterior mean."""
    z = estimate / error - error / _TYPICAL_SKILL
    log_mills = log_ndtr(z) + z**2 / 2 + np.log(2 * np.pi) / 2
    return np.log(error / _TYPICAL_SKILL) + log_mills, error * (z + np.exp(-log_mills))


def _non_negative_solution(matrices: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Minimise ``w @ matrix @ w / 2 - w @ target`` over ``w >= 0``; each diagonal is 1."""
    weights = np.zeros_like(targets)
    for _ in range(_SWEEPS):
        before = weights.copy()
        for view in range(targets.shape[1]):
            unexplained = targets[:, view] - np.einsum("lv,lv->l", matrices[:, view], weights)
            weights[:, view] = np.maximum(weights[:, view] + unexplained, 0)
        if np.abs(weights - before).max() < 1e-12:
            break
    return weights


class Weighing(NamedTuple):
    """How some views decide together under each labelling."""

    weights: np.ndarray  # (n_labellings, n_views)
    trust: np.ndarray  # the probability that they are of any use, (n_labellings,)


def weigh_views(skill: Skill, used: list[int], n_units: int, new_noise: float) -> Weighing:
    """Weigh the views of one modality, and tell how likely it is that any of them has skill.

    The weights are those of a linear discriminant on the views' evidence, but never negative. Views
    that make the same errors therefore share one weight. The skill was measured on ``n_units``
    independent trials or blocks, and new trials will have ``new_noise`` times their variance.
    """
    log_factors, if_useful = _if_useful(skill.estimate[:, used], skill.error[:, used])
    # Beforehand, about one view is expected to be useful. Here at least one is taken to be.
    useful = np.maximum(expit(log_factors - np.log(len(used))), softmax(log_factors, axis=1))
    kept = n_units / (n_units + _UNCORRELATED_TRIALS)
    correlation = kept * skill.correlation[:, used][:, :, used] + (1 - kept) * np.eye(len(used))
    weights = _non_negative_solution(correlation, useful * if_useful) / new_noise
    # Beforehand, the modality is as likely useless as useful. With the mean of the Bayes factors,
    # one lucky view among many counts for little.
    trust = expit(logsumexp(log_factors, axis=1) - np.log(len(used)))
    # Laplace's rule of succession: n right answers leave a chance of 1 in n + 2 of a wrong one.
    return Weighing(weights, trust * n_units / (n_units + 2))


def hedged(evidence: np.ndarray, trust: np.ndarray | float) -> np.ndarray:
    """Mix the probabilities of some evidence with a guess, and return the result as evidence.

    A modality that may be useless can then not outvote one that is known to work, however sure it
    is of a trial. ``evidence`` has shape (..., n_trials, n_classes), and ``trust`` shape (...).
    """
    share = np.asarray(trust)[..., None, None]
    return np.log1p(share * (evidence.shape[-1] * softmax(evidence, axis=-1) - 1))

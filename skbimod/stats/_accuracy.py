"""Tests and measures of one person's accuracy."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from ._table import check_count, check_fraction


class McNemarResult(NamedTuple):
    """How many trials both, only one or neither of two decoders got right, and the p-value."""

    both: int
    only_a: int
    only_b: int
    neither: int
    p: float


def mcnemar(y_true: ArrayLike, y_pred_a: ArrayLike, y_pred_b: ArrayLike) -> McNemarResult:
    """Test whether two decoders differ in accuracy on the same trials, by McNemar's exact test.

    This answers "does fNIRS add to EEG?" for one person. Trials must be independent: pass one
    held-out prediction per trial, and not one per window or repeat.

    Parameters
    ----------
    y_true : array-like of shape (n_trials,)
        The labels.
    y_pred_a, y_pred_b : array-like of shape (n_trials,)
        The predictions of each decoder, in the same order.

    Returns
    -------
    McNemarResult
        A named tuple: the numbers of trials that ``both``, ``only_a``, ``only_b`` and
        ``neither`` got right, and the two-sided ``p``, which is 1 if the two never differ.

    Examples
    --------
    >>> from skbimod.stats import mcnemar
    >>> y = ["left", "right"] * 6
    >>> mcnemar(y, y_pred_a=y, y_pred_b=["left"] * 12)
    McNemarResult(both=6, only_a=6, only_b=0, neither=0, p=0.03125)
    """
    truth, a, b = arrays = [np.asarray(y, dtype=object) for y in (y_true, y_pred_a, y_pred_b)]
    if truth.ndim != 1 or not truth.size or not truth.shape == a.shape == b.shape:
        raise ValueError(
            "y_true, y_pred_a and y_pred_b must each hold one label per trial; got shapes "
            f"{truth.shape}, {a.shape} and {b.shape}."
        )
    if any(pd.isna(labels).any() for labels in arrays):
        raise ValueError("A label is missing. Keep only the trials that both decoders predicted.")
    if len({isinstance(labels[0], str) for labels in arrays}) > 1:
        raise ValueError(
            f"The labels mix text and numbers ({truth[0]!r}, {a[0]!r}, {b[0]!r}). Use one kind."
        )
    neither, only_b, only_a, both = np.bincount(2 * (a == truth) + (b == truth), minlength=4)
    p = stats.binomtest(only_a, only_a + only_b).pvalue if only_a + only_b else 1.0
    return McNemarResult(int(both), int(only_a), int(only_b), int(neither), float(p))


def chance_threshold(
    n_trials: int, n_classes: int = 2, *, alpha: float = 0.05, chance: float | None = None
) -> float:
    """Return the accuracy that must be exceeded to be better than guessing.

    Guessing gets a binomial number of trials right, and lands above this threshold with a
    probability of at most ``alpha`` (Combrisson and Jerbi, 2015). That holds for a separate test
    set of independent trials. Cross-validated scores exceed it more often than that, and so do
    those of blocks: test these with :func:`skbimod.grouped_permutation_test`.

    Parameters
    ----------
    n_trials : int
        The number of distinct held-out trials; windows and repeats do not add to it.
    n_classes : int, default=2
        The number of classes.
    alpha : float, default=0.05
        The one-sided significance level.
    chance : float, optional
        The accuracy of guessing, by default ``1 / n_classes``. For unequal classes pass the
        share of the largest.

    Returns
    -------
    float
        An accuracy from 0 to 1. It is 1 if there are too few trials for any to be significant.

    Examples
    --------
    >>> from skbimod.stats import chance_threshold
    >>> chance_threshold(40), chance_threshold(400)
    (0.625, 0.54)
    """
    check_count("n_trials", n_trials, 1)
    check_count("n_classes", n_classes, 2)
    chance = 1 / n_classes if chance is None else chance
    check_fraction("alpha", alpha)
    check_fraction("chance", chance)
    return float(stats.binom.isf(alpha, n_trials, chance) / n_trials)


def information_transfer_rate(
    accuracy: ArrayLike, n_classes: int, trial_duration: float | None = None
) -> Any:
    r"""Return Wolpaw's information transfer rate, in bits per trial or per minute.

    For accuracy :math:`P` and :math:`N` equally likely classes with evenly spread errors, a
    trial carries :math:`\log_2 N + P \log_2 P + (1 - P) \log_2 \frac{1 - P}{N - 1}` bits. The
    formula rises again below chance; there the rate is given as 0.

    Parameters
    ----------
    accuracy : float or array-like
        From 0 to 1.
    n_classes : int
        The number of classes.
    trial_duration : float, optional
        The seconds from one decision to the next, pauses included.

    Returns
    -------
    float or ndarray
        Bits per minute if ``trial_duration`` is given, and otherwise bits per trial.

    Examples
    --------
    >>> from skbimod.stats import information_transfer_rate
    >>> information_transfer_rate(1.0, 4, trial_duration=10)
    12.0
    >>> information_transfer_rate([0.4, 0.5, 0.9], 2).round(2)
    array([0.  , 0.  , 0.53])
    """
    check_count("n_classes", n_classes, 2)
    right = np.asarray(accuracy, dtype=float)
    if not (valid := (right >= 0) & (right <= 1)).all():
        raise ValueError(
            f"accuracy must be from 0 to 1; got {right[~valid][0]:g}. Divide percentages by 100."
        )
    if trial_duration is not None and not 0 < trial_duration < np.inf:
        raise ValueError(f"trial_duration must be positive, in seconds; got {trial_duration!r}.")
    chance = 1 / n_classes
    nats = special.rel_entr(right, chance) + special.rel_entr(1 - right, 1 - chance)
    rate = np.where(right > chance, np.maximum(nats, 0) / np.log(2), 0.0)
    if trial_duration is not None:
        rate = rate * 60 / trial_duration
    return rate if rate.ndim else float(rate)

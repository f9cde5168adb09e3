"""Tests and confidence intervals for a weighted mean over held-out trials."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._splitting import ALPHA, Design, crossed, permutation_p
from .._trials import NAMES, PairedTrials

# Each trial helps to train the decoder that tests the others, so cross-validated hits are not
# independent. For a linear decoder and no effect, this multiplies their variance by up to 1 + 2/pi.
VARIANCE_FACTOR = 1 + 2 / np.pi
FEWEST_FLIPS = 6  # with fewer observations, flipping signs cannot reach the 5% level on both sides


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


def _effective_trials(weights: np.ndarray) -> float:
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
    accuracy, n_trials = min(float(weights @ correct), 1.0), _effective_trials(weights)
    if units is None:
        guess = min(weights @ chance, 1 - 1e-9)
        p = stats.norm.sf((accuracy - guess) / np.sqrt(guess * (1 - guess) / n_trials))
        return Estimate(accuracy, *_wilson(accuracy, n_trials, _quantile(None)), float(p))
    p = _sign_flip_test(np.bincount(units, weights * (correct - chance)), "greater")
    if (variance := _variance(correct, weights, units)) > 1e-12:
        n_trials = min(n_trials, accuracy * (1 - accuracy) / variance)
    limits = [*_wilson(accuracy, n_trials, _quantile(units))]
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


def _designs_of_decoders(
    predictions: pd.DataFrame, metadata: pd.DataFrame, y: np.ndarray, *, with_folds: bool
) -> Iterator[Design]:
    """Yield the design that each subject's decoder was tested in, or that of all if pooled."""
    for name, own in predictions.groupby("subject", sort=False):
        rows = np.arange(len(y))
        if name != "pooled" and "subject" in metadata:
            rows = rows[metadata["subject"] == name]
        tests = [fold for _, fold in own.groupby("fold")["row"]] if with_folds else []
        splits = [(rows[:0], rows.searchsorted(test)) for test in tests]
        yield Design.of(metadata.take(rows), y[rows], splits)


class HeldOut:
    """One decision per tested trial and modality, and the tests of those decisions."""

    def __init__(
        self, predictions: pd.DataFrame, X: PairedTrials, y: np.ndarray, null: pd.DataFrame | None
    ) -> None:
        metadata = X.metadata
        if "task" in predictions and "task" not in metadata:  # tasks had separate decoders
            metadata = metadata.assign(task=predictions.groupby("row")["task"].first())
        self.design = design = Design.of(metadata, y)
        self.null, decided = null, {}
        for name in NAMES:
            if len(own := predictions[predictions["modality"] == name]):
                codes = pd.Index(design.classes).get_indexer(own["y_pred"])
                decided[name] = design.vote(own["row"].to_numpy(), codes[None])[0]
        self.tested = tested = np.min(list(decided.values()), axis=0) >= 0
        self._decided = {name: codes[tested] for name, codes in decided.items()}
        self.correct = {
            name: 1.0 * (own == design.codes[tested]) for name, own in self._decided.items()
        }
        self.fullest = list(decided)[-1]
        self.weights = design.weights(design.codes[None], tested)[0, tested]
        self.chance = float(self.weights @ design.chance()[tested])
        self.voted = len(predictions) > int(tested.sum()) * len(decided)
        # The units that were given a label, and those that count as independent. None is trials.
        self.labelled = None if design.unit.name == "trial" else crossed(design.unit.ids[tested])
        self.people = crossed(design.stated["subject"][tested])
        by_people = self.people.max() + 1 >= FEWEST_FLIPS
        self.unit = "subject" if by_people else design.unit.name
        self.units = self.people if by_people else self.labelled
        self.n_units = int(tested.sum() if self.units is None else self.units.max() + 1)
        # Only permutations are bound by the folds, and they are drawn for each decoder apart.
        permuted = null is not None
        self.decoders = [*_designs_of_decoders(predictions, metadata, y, with_folds=permuted)]
        self.drifts = any(own.drifts for own in (self.decoders if permuted else [design]))
        self.smallest_p = float(np.prod([own.smallest_p() for own in self.decoders]))
        self.scores = {name: self._accuracy(name) for name in decided}

    def _guesses(self, name: str) -> np.ndarray:
        """Return each trial's chance of a hit. Under a drift, that is the chance in its stretch."""
        if not self.design.drifts:
            return self.design.chance()[self.tested]
        strata, truth = self.design.strata()[self.tested], self.design.codes[self.tested]
        decided = pd.DataFrame(np.eye(self.design.n_classes)[self._decided[name]])
        return decided.groupby(strata).transform("mean").to_numpy()[np.arange(len(truth)), truth]

    def _accuracy(self, name: str) -> Estimate:
        """Estimate a balanced accuracy, and test it against chance."""
        estimate = estimate_accuracy(
            self.correct[name], self.weights, self._guesses(name), self.units, self.labelled
        )
        p = estimate.p
        if self.null is not None:
            p = permutation_p(self.null[name].to_numpy())
        elif self.units is not None and self.n_units > len(self.decoders):
            # These units help to train each other's decoders, as trials do in the z test.
            p = max(p, float(stats.norm.sf(stats.norm.isf(p) / np.sqrt(VARIANCE_FACTOR))))
        return estimate._replace(p=max(p, self.smallest_p))

    def passes(self, name: str) -> bool:
        """Tell whether the decoder of a modality is significantly above chance."""
        return bool(self.scores[name].p <= ALPHA and self.scores[name].value > self.chance)

    def threshold(self) -> float | None:
        """Return the balanced accuracy that a typical subject must exceed, where that is known."""
        if self.null is not None and not self.people.any():
            return float(np.quantile(self.null[self.fullest], 1 - ALPHA, method="higher"))
        if self.labelled is not None:
            return None
        shares = [self.weights[self.people == person] for person in np.unique(self.people)]
        n_trials = np.median([_effective_trials(share / share.sum()) for share in shares])
        error = np.sqrt(self.chance * (1 - self.chance) / n_trials)
        return float(min(self.chance + stats.norm.isf(ALPHA) * error, 1))

    def by_subject(self) -> pd.DataFrame:
        """Return each subject's part of the score. People of one class get their share of hits."""
        names = self.design.table.get("subject", pd.Series(1, self.design.table.index))
        names, weights = names[self.tested].to_numpy(), pd.Series(self.weights)
        weights /= weights.groupby(names).transform("sum")
        scores = pd.DataFrame(self.correct).mul(weights, axis=0).groupby(names, sort=False).sum()
        return scores.reset_index(names="subject").melt(
            "subject", var_name="modality", value_name="balanced_accuracy"
        )

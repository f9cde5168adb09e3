"""``RidgeLDA``, and the algebra that applies it to many labellings at once."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, stats
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._splitting import Split

# Takes targets of shape (n_trials, n_columns), and returns the scores of some other trials.
Operator = Callable[[np.ndarray], np.ndarray]
_LEAST_SHRINKAGE = 1e-6
# Short of 1, so that the few directions in which people differ by far the most are still damped.
_MOST_FOR_PEOPLE = 0.95


def one_hot(codes: np.ndarray, n_classes: int) -> np.ndarray:
    """Mark each trial's class: (n_labellings, n_trials) gains a last axis of classes."""
    return np.eye(n_classes).take(codes, axis=0)


def class_averages(members: np.ndarray) -> np.ndarray:
    """Scale the result of ``one_hot``, so that a sum over trials is the mean of each class."""
    counts = np.ones((1, members.shape[-2])) @ members  # several times quicker than sum
    return members / counts.clip(1)


def apply_to_labellings(operator: Operator, members: np.ndarray) -> np.ndarray:
    """Return the scores under each labelling, shape (n_labellings, n_scored, n_classes)."""
    n_labellings, n_trials, n_classes = members.shape
    targets = n_trials * class_averages(members).swapaxes(0, 1).reshape(n_trials, -1)
    return operator(targets).reshape(-1, n_labellings, n_classes).swapaxes(0, 1)


class Ridge:
    """All of a ridge regression that does not depend on its targets.

    It holds the products of the trials or those of the features, whichever are fewer, so the
    cost is linear in the larger number. ``features`` must be centred, and come from ``n_people``.
    """

    def __init__(self, features: np.ndarray, n_people: int = 1) -> None:
        self.features = features
        n_trials, n_features = features.shape
        self.dual = n_trials <= n_features
        self.gram = features @ features.T if self.dual else features.T @ features
        # Ledoit and Wolf's rule, from either set of products.
        variance = np.trace(self.gram) / features.size
        square = np.sum(self.gram**2) / n_trials**2
        fourth = np.mean(np.einsum("ij,ij->i", features, features) ** 2)
        error, spread = (fourth - square) / n_trials, square - n_features * variance**2
        self.shrinkage = max(error / spread, _LEAST_SHRINKAGE) if error < spread else 1.0
        if n_people > 1:  # the rule's error falls with the number of people, not of their trials
            by_people = min(self.shrinkage * n_trials / n_people, _MOST_FOR_PEOPLE)
            self.shrinkage = max(self.shrinkage, by_people)
        self.penalty = self.shrinkage * variance or 1.0

    def _solve(self, gram: np.ndarray, n_trials: int, right: np.ndarray) -> np.ndarray:
        matrix = (1 - self.shrinkage) * gram
        matrix.flat[:: len(matrix) + 1] += n_trials * self.penalty
        factor = linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)
        return linalg.cho_solve(factor, right, check_finite=False)

    def coefficients(self, targets: np.ndarray) -> np.ndarray:
        """Fit all trials; shape (n_features, n_columns)."""
        if self.dual:
            centred = targets - targets.mean(axis=0)
            return self.features.T @ self._solve(self.gram, len(targets), centred)
        return self._solve(self.gram, len(targets), self.features.T @ targets)

    def for_new(self, features: np.ndarray) -> Operator:
        """Fit all trials, and score other trials."""
        if not self.dual:
            return lambda targets: features @ self.coefficients(targets)
        hat = self._solve(self.gram, len(self.gram), self.features @ features.T).T
        return lambda targets: hat @ (targets - targets.mean(axis=0))

    def held_out(self, splits: Sequence[Split]) -> Operator:
        """Score the test trials of each split in turn, by a fit to its training trials."""
        return self._held_out_dual(splits) if self.dual else self._held_out_primal(splits)

    def _held_out_dual(self, splits: Sequence[Split]) -> Operator:
        hats = []
        for train, test in splits:
            products = self.gram[train] - self.gram[train].mean(axis=0)
            products -= products[:, train].mean(axis=1, keepdims=True)
            solved = self._solve(products[:, train], len(train), products[:, test])
            hats.append(np.zeros((len(test), len(self.gram))))
            hats[-1][:, train] = (solved - solved.mean(axis=0)).T
        return np.vstack(hats).__matmul__

    def _held_out_primal(self, splits: Sequence[Split]) -> Operator:
        parts = []
        for train, test in splits:
            # Taking the few other trials away is quicker than adding up the training trials.
            rest = np.setdiff1d(np.arange(len(self.features)), train)
            others = self.features[rest]
            mean = -others.sum(axis=0) / len(train)
            gram = self.gram - others.T @ others - len(train) * np.outer(mean, mean)
            solved = self._solve(gram, len(train), (self.features[test] - mean).T).T
            parts.append((rest, mean, solved))

        def operator(targets: np.ndarray) -> np.ndarray:
            products, totals, scores = self.features.T @ targets, targets.sum(axis=0), []
            for rest, mean, solved in parts:
                own = products - self.features[rest].T @ targets[rest]
                scores.append(solved @ (own - np.outer(mean, totals - targets[rest].sum(axis=0))))
            return np.vstack(scores)

        return operator


class RidgeLDA(ClassifierMixin, BaseEstimator):
    r"""Shrinkage LDA in the form of a ridge regression, so that new labels cost almost nothing.

    The direction of class :math:`k` is :math:`w_k = \Sigma^{-1} (\mu_k - \mu)`. Here
    :math:`\Sigma` is the covariance of all training trials, shrunk by Ledoit and Wolf's rule.
    It does not depend on the labels, which is why :func:`grouped_permutation_test` is fast for
    views that end in this step. A trial goes to the nearest class mean, so all classes count
    equally, whatever their size. In a view of :class:`HybridClassifier` that is trained on several
    people, the rule counts the people and not their trials, and so shrinks much more.

    Parameters
    ----------
    scale : bool, default=True
        Give each feature the same variance. Turn this off if their relative sizes have a meaning,
        as those of tangent vectors do.
    clip : float or None, default=4.0
        Limit each feature to this many robust standard deviations from its training median, so
        that artefacts have little influence.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    limits_ : ndarray of shape (2, n_features)
        The lowest and the highest value of each feature.
    mean_, scale_ : ndarray of shape (n_features,)
        What is then subtracted, and what is divided by.
    shrinkage_ : float
        The shrinkage, from 0 to 1.
    coef_ : ndarray of shape (n_classes, n_features)
        The direction of each class, for the normalised features.
    intercept_ : ndarray of shape (n_classes,)
        The offset of each class.

    Examples
    --------
    >>> from skbimod import RidgeLDA
    >>> RidgeLDA().fit([[0], [1], [4], [5]], ["rest", "rest", "task", "task"]).predict([[3]])
    array(['task'], dtype='<U4')
    """

    def __init__(self, scale: bool = True, clip: float | None = 4.0) -> None:
        self.scale = scale
        self.clip = clip

    def _prepare(self, X: Any, n_people: int = 1) -> Ridge:
        """Do the part of ``fit`` that needs no labels."""
        if self.clip is not None and not (isinstance(self.clip, Real) and self.clip > 0):
            raise ValueError(f"clip must be a positive number or None; got {self.clip!r}.")
        features = validate_data(self, X, dtype=float)
        spread = stats.median_abs_deviation(features, scale="normal")
        # A feature that is constant in most trials has no robust spread, and is left whole.
        reach = np.where(spread > 0, (self.clip or 0) * spread, 0)
        self.limits_ = np.median(features, axis=0) + np.outer(
            [-1, 1], np.where(reach, reach, np.inf)
        )
        features = features.clip(*self.limits_)
        self.mean_, deviations = features.mean(axis=0), features.std(axis=0)
        varies = np.ptp(features, axis=0) > 0
        self.mean_[~varies] = features[0, ~varies]
        self.scale_ = np.where(varies & bool(self.scale), deviations, 1)
        features -= self.mean_
        features /= self.scale_
        ridge = Ridge(features, n_people)
        self.shrinkage_ = float(ridge.shrinkage)
        return ridge

    def _learn(self, ridge: Ridge, labels: np.ndarray) -> Self:
        """Do the rest of ``fit``."""
        self.classes_, codes = np.unique(labels, return_inverse=True)
        averages = class_averages(one_hot(codes, len(self.classes_)))
        self.coef_ = ridge.coefficients(len(codes) * averages).T
        self.intercept_ = -np.sum(self.coef_ * (averages.T @ ridge.features), axis=1) / 2
        return self

    def _normalise(self, X: Any) -> np.ndarray:
        # For one live trial, scikit-learn's validation takes far longer than the work itself.
        plain = type(X) is np.ndarray and X.dtype == float and X.shape[1:] == self.mean_.shape
        if not (plain and len(X) and np.isfinite(X).all()) or hasattr(self, "feature_names_in_"):
            X = validate_data(self, X, dtype=float, reset=False)
        return (X.clip(*self.limits_) - self.mean_) / self.scale_

    def _project(self, X: Any) -> np.ndarray:
        """Return each class's score without its offset, shape (n_trials, n_classes)."""
        check_is_fitted(self)
        return self._normalise(X) @ self.coef_.T

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn the direction of each class.

        Parameters
        ----------
        X : array-like of shape (n_trials, n_features)
            The features.
        y : array-like of shape (n_trials,)
            The labels.

        Returns
        -------
        self
            The fitted classifier.
        """
        labels = validate_data(self, X, y, dtype=float)[1]
        check_classification_targets(labels)
        return self._learn(self._prepare(X), labels)

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Return the score of each class.

        Parameters
        ----------
        X : array-like of shape (n_trials, n_features)
            The features.

        Returns
        -------
        ndarray of shape (n_trials, n_classes) or (n_trials,)
            For two classes, the score of the second less that of the first.
        """
        scores = self._project(X) + self.intercept_
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the class with the highest score.

        Parameters
        ----------
        X : array-like of shape (n_trials, n_features)
            The features.

        Returns
        -------
        ndarray of shape (n_trials,)
            The labels.
        """
        best = (self._project(X) + self.intercept_).argmax(axis=1)
        return self.classes_[best]


def held_out_decisions(
    model: RidgeLDA, features: np.ndarray, labellings: np.ndarray, splits: Sequence[Split]
) -> np.ndarray:
    """Cross-validate a ``RidgeLDA`` under many labellings, with the result of refitting it.

    ``labellings`` has shape (n_labellings, n_trials). The scores have shape (n_labellings,
    n_trials, n_classes), with the classes sorted. They are NaN for a trial that is never tested,
    and minus infinity for a class that the training trials lack.
    """
    classes = np.unique(labellings)
    codes = np.searchsorted(classes, labellings)
    decisions = np.full((*codes.shape, len(classes)), np.nan)
    for train, test in splits:
        fold = clone(model)
        ridge = fold._prepare(features[train])
        members = one_hot(codes[:, train], len(classes))
        operator = ridge.for_new(np.vstack([ridge.features, fold._normalise(features[test])]))
        fitted, scores = np.split(apply_to_labellings(operator, members), [len(train)], axis=1)
        offsets = -np.sum(fitted * class_averages(members), axis=1, keepdims=True) / 2
        decisions[:, test] = np.where(members.any(axis=1, keepdims=True), scores + offsets, -np.inf)
    return decisions

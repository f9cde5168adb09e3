"""``grouped_permutation_test``."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from .._fusion import is_linear_in_labels, relabelled_probabilities
from .._running import single_threaded
from .._splitting import Split, make_splits
from .._trials import (
    PairedTrials,
    block_ids,
    check_labels,
    check_trials,
    memoized,
    one_class_each,
    own_random_state,
    unit_ids,
)
from ._design import Design, permutation_p
from ._inflation import PermutationResult, label_groups
from ._precompute import precompute


class _Job(NamedTuple):
    """One fold, and the labellings that are fitted on it together."""

    split: Split
    labellings: list[int]


def _permuted_within_subjects(
    trials: PairedTrials, codes: np.ndarray, groups: np.ndarray, n_permutations: int, rng: Any
) -> np.ndarray:
    """Return the true codes and then permuted ones, shape (n_permutations + 1, n_rows)."""
    firsts = np.unique(groups, return_index=True)[1]
    subjects = unit_ids(trials.metadata, "subject")[firsts]
    in_order, labellings = np.argsort(subjects, kind="stable"), [codes]
    for _ in range(n_permutations):
        donors = np.empty_like(firsts)
        donors[in_order] = firsts[np.lexsort((rng.uniform(size=len(firsts)), subjects))]
        labellings.append(codes[donors][groups])
    return np.array(labellings)


def _jobs(splits: list[list[Split]], *, together: bool) -> Iterator[_Job]:
    """Yield one job per fold and labelling or, if ``together``, one per distinct fold."""
    shared: dict[Any, list[int]] = defaultdict(list)
    for number, own in enumerate(splits):
        key = tuple((train.tobytes(), test.tobytes()) for train, test in own)
        shared[key if together else number].append(number)
    for numbers in shared.values():
        yield from (_Job(split, numbers) for split in splits[numbers[0]])


def _predict(
    estimator: Any, trials: PairedTrials, split: Split, classes: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    """Fit each labelling of the training rows, and return the codes predicted for the test rows."""
    train, test = (trials[rows] for rows in split)
    with single_threaded():
        if is_linear_in_labels(estimator):
            return relabelled_probabilities(estimator, train, test, classes, codes).argmax(axis=2)
        predicted = [clone(estimator).fit(train, classes[row]).predict(test) for row in codes]
    return np.searchsorted(classes, predicted)


def _balanced_accuracy(
    design: Design, codes: np.ndarray, rows: np.ndarray, predicted: np.ndarray
) -> float:
    """Decide each trial by the vote of its rows; a tie goes to the class that came first."""
    shape = (len(design.codes), design.n_classes)
    cells = np.ravel_multi_index((design.trial_of_row[rows], predicted), shape)
    voted, firsts, counts = np.unique(cells, return_index=True, return_counts=True)
    votes, truth = np.zeros(shape), np.empty_like(design.codes)
    votes.flat[voted] = counts - firsts / len(rows)
    truth[design.trial_of_row] = codes
    weights = design.weights(truth[None], votes.sum(axis=1) > 0)[0]
    return float(weights @ (votes.argmax(axis=1) == truth))


def _held_out(
    estimator: Any,
    trials: PairedTrials,
    classes: np.ndarray,
    codes: np.ndarray,
    splits: list[list[Split]],
    n_jobs: int | None,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield for each labelling the rows that were tested, and the codes predicted for them."""
    jobs = list(_jobs(splits, together=is_linear_in_labels(estimator)))
    with single_threaded():
        precompute(estimator, trials)
    results = Parallel(n_jobs)(
        delayed(_predict)(estimator, trials, split, classes, codes[numbers][:, split[0]])
        for split, numbers in jobs
    )
    predicted = defaultdict(list)
    for job, result in zip(jobs, results, strict=True):
        for number, row in zip(job.labellings, result, strict=True):
            predicted[number].append(row)
    for number, own in enumerate(splits):
        yield np.concatenate([test for _, test in own]), np.concatenate(predicted[number])


def grouped_permutation_test(
    estimator: Any,
    X: PairedTrials,
    y: ArrayLike,
    *,
    cv: Any = None,
    by: str | None = None,
    n_permutations: int = 199,
    scoring: Literal["accuracy", "balanced_accuracy"] = "accuracy",
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> PermutationResult:
    """Test an accuracy against labels permuted among whole groups.

    Permuting single rows, as ``permutation_test_score`` does, breaks up the blocks or trials that
    cause a leak, so the leak itself comes out significant. Here each group keeps one label, and
    whatever the split leaks raises the null scores too. Labels move only within a subject.

    For a :class:`HybridClassifier` with built-in views, a permutation takes milliseconds and gives
    the score that refitting would. Any other estimator is refitted.

    Parameters
    ----------
    estimator : estimator
        A classifier or a search.
    X : PairedTrials
        The trials; all subjects in it are split together.
    y : array-like of shape (n_trials,)
        Their labels.
    cv : splitter, int or list of (train, test), optional
        As in :func:`evaluate`. The default folds, or a list, stay the same for all permutations.
        Labels then move only within a run and a fold where that is possible, which keeps their
        class sizes. A splitter splits again for each permutation, which is slower if its folds
        depend on the labels.
    by : str, optional
        The metadata column of the groups, each of one class; by default single-class blocks, or
        else trials.
    n_permutations : int, default=199
        The smallest possible p is ``1 / (n_permutations + 1)``.
    scoring : {"accuracy", "balanced_accuracy"}, default="accuracy"
        The accuracy over all held-out rows, or a score in which each class and subject counts
        equally, and the windows of a trial decide by vote. Use the second for unequal classes.
    random_state : int, RandomState or None, default=0
        Seeds the permutations.
    n_jobs : int, optional
        Fits to run at once.

    Returns
    -------
    accuracy : float
        The score with the true labels.
    null : ndarray of shape (n_permutations,)
        The scores with the permuted labels.
    p : float
        The share of all these scores that reach the true one.

    Examples
    --------
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from sklearn.pipeline import make_pipeline
    >>> from skbimod import EEGBandPower, grouped_permutation_test
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=30, n_eeg_channels=16, eeg_effect=4, random_state=0)
    >>> model = make_pipeline(EEGBandPower(), GaussianNB())
    >>> grouped_permutation_test(model, X, y, cv=3, n_permutations=19).p
    0.05
    """
    trials = memoized(check_trials(X))
    y = check_labels(y, len(trials))
    groups = label_groups(trials, y, by)
    if not one_class_each(groups, y):
        raise ValueError(
            f"The groups of by={by or 'trial'!r} mix classes, so they have no single label to "
            "permute. Use the unit that labels were given to, such as 'block' or 'trial'."
        )
    if n_permutations < 1:
        raise ValueError(f"n_permutations must be 1 or more; got {n_permutations}.")
    if scoring not in ("accuracy", "balanced_accuracy"):
        raise ValueError(f"scoring must be 'accuracy' or 'balanced_accuracy'; got {scoring!r}.")
    if "block" not in trials.metadata and (blocks := block_ids(trials.metadata, y)) is not None:
        trials.metadata["block"] = blocks  # permuted labels would suggest other blocks

    splits_again = isinstance(cv, int | np.integer) or hasattr(cv, "split")
    fixed = [] if splits_again else make_splits(cv, trials, y)
    design, rng = Design.of(trials.metadata, y, fixed), own_random_state(random_state)
    if fixed and by is None:
        codes = design.permuted(n_permutations, rng)[:, design.trial_of_row]
    else:
        true = np.searchsorted(design.classes, y)
        codes = _permuted_within_subjects(trials, true, groups, n_permutations, rng)
    splits = [fixed or make_splits(cv, trials, design.classes[row]) for row in codes]

    held_out = _held_out(estimator, trials, design.classes, codes, splits, n_jobs)
    scores = np.array(
        [
            np.mean(predicted == row[rows])
            if scoring == "accuracy"
            else _balanced_accuracy(design, row, rows, predicted)
            for row, (rows, predicted) in zip(codes, held_out, strict=True)
        ]
    )
    return PermutationResult(float(scores[0]), scores[1:], permutation_p(scores))

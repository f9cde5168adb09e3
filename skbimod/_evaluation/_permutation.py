"""``grouped_permutation_test``."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from .._fusion import is_linear_in_labels, relabelled_by_modality
from .._running import single_threaded
from .._splitting import ALPHA, Design, PermutationFolds, Split, make_splits, permutation_p
from .._trials import (
    PairedTrials,
    check_labels,
    check_trials,
    memoized,
    one_class_each,
    own_random_state,
)
from ._inflation import PermutationResult, named_groups
from ._precompute import precompute


def _predict(
    estimator: Any,
    trials: PairedTrials,
    split: Split,
    classes: np.ndarray,
    codes: np.ndarray,
    modalities: Sequence[str | None],
) -> np.ndarray:
    """Fit each labelling, and predict codes of shape (n_modalities, n_labellings, n_test)."""
    train, test = (trials[rows] for rows in split)
    codes = codes[:, split[0]]
    with single_threaded():
        if is_linear_in_labels(estimator):
            found = relabelled_by_modality(estimator, train, test, classes, codes)
            fullest = [*found.values()][-1]
            return np.argmax([found.get(name or "hybrid", fullest) for name in modalities], axis=3)
        model = clone(estimator).fit(train, classes[codes[0]])
        return np.searchsorted(classes, [[model.predict(test.pick(name))] for name in modalities])


def with_blocks(trials: PairedTrials, design: Design) -> PairedTrials:
    """State the blocks that the true labels suggest, as permuted labels would suggest others."""
    if "block" in design.stated or design.blocks is None:
        return trials
    metadata = trials.metadata.assign(block=design.blocks[design.trial_of_row])
    return trials.replace(trials.signals, metadata)


def held_out_codes(
    estimator: Any,
    trials: PairedTrials,
    design: Design,
    codes: np.ndarray,
    splits: list[list[Split]],
    modalities: Sequence[str | None],
    n_jobs: int | None,
) -> Iterator[tuple[list[int], np.ndarray, np.ndarray]]:
    """Yield labellings that were fitted together, the rows tested and the codes predicted."""
    trials, rows = memoized(with_blocks(trials, design)), design.trial_of_row
    together, batches = is_linear_in_labels(estimator), defaultdict(list)
    for number, own in enumerate(splits):
        folds = tuple((train.tobytes(), test.tobytes()) for train, test in own)
        batches[folds, together or codes[number].tobytes()].append(number)
    with single_threaded():
        precompute(estimator, trials)
    results = iter(
        Parallel(n_jobs)(
            delayed(_predict)(
                estimator, trials, split, design.classes, codes[numbers][:, rows], modalities
            )
            for numbers in batches.values()
            for split in splits[numbers[0]]
        )
    )
    for numbers in batches.values():
        tested = [test for _, test in splits[numbers[0]]]
        yield numbers, np.concatenate(tested), np.concatenate([next(results) for _ in tested], 2)


def permutation_scores(
    estimator: Any,
    trials: PairedTrials,
    labels: np.ndarray,
    splits: list[Split],
    n_permutations: int,
    random_state: Any,
    n_jobs: int | None = None,
    by_modality: bool = False,
) -> pd.DataFrame:
    """Return the balanced accuracy with the true labels in row 0, and then with permuted ones.

    There is one column or, with ``by_modality``, one more for each modality of a hybrid decoder.
    """
    design = Design.of(trials.metadata, labels, splits)
    codes = design.permuted(n_permutations, own_random_state(random_state))
    names = list(trials.modalities)
    if len(names) > 1:
        names = [*names, "hybrid"] if by_modality else ["hybrid"]
    scores = np.empty((len(names), len(codes)))
    held_out = held_out_codes(
        estimator, trials, design, codes, [splits] * len(codes), names, n_jobs
    )
    for numbers, rows, predicted in held_out:
        scores[:, numbers] = [
            design.score(codes[numbers], design.vote(rows, own)) for own in predicted
        ]
    return pd.DataFrame(scores.T, columns=names)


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
    whatever the split leaks raises the null scores too. Labels move only within a subject and,
    where possible, a run. If each subject has one class, they move among the subjects. A warning
    says when there are too few groups for p to reach 0.05.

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
        The default is the folds of ``skbimod decode``; see :doc:`/leakage`. Those, or a list, stay
        the same for all permutations. Labels then move only within a fold where that is possible,
        which keeps its class sizes. A splitter splits again for each permutation, which is slower
        if its folds depend on the labels.
    by : str, optional
        The metadata column of the groups, each of one class; by default the largest unit that
        has one class: the subject, session, run, block or trial.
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
    trials = check_trials(X)
    y = check_labels(y, len(trials))
    design = Design.of(trials.metadata, y)
    if by is not None:
        design = replace(design, given_unit=named_groups(design, by))
    if not one_class_each(design.unit.ids[design.trial_of_row], y):
        raise ValueError(
            f"The groups of by={design.unit.name!r} mix classes, so they have no single label to "
            "permute. Use the unit that labels were given to, such as 'block' or 'trial'."
        )
    if n_permutations < 1:
        raise ValueError(f"n_permutations must be 1 or more; got {n_permutations}.")
    if scoring not in ("accuracy", "balanced_accuracy"):
        raise ValueError(f"scoring must be 'accuracy' or 'balanced_accuracy'; got {scoring!r}.")

    splits_again = isinstance(cv, int | np.integer) or hasattr(cv, "split")
    fixed = [] if splits_again else make_splits(PermutationFolds() if cv is None else cv, trials, y)
    design = design.with_splits(fixed)
    codes = design.permuted(n_permutations, own_random_state(random_state))
    of_rows = codes[:, design.trial_of_row]
    splits = [fixed or make_splits(cv, trials, design.classes[row]) for row in of_rows]
    if design.smallest_p() > ALPHA:
        warnings.warn(
            f"These {design.unit.size} {design.unit.name}s allow so few permutations that even a "
            f"perfect decoder gets p = {design.smallest_p():.2g}. {design.enough_units()} "
            f"{design.unit.name}s of each class would be enough.",
            stacklevel=2,
        )

    scores = np.empty(len(codes))
    held_out = held_out_codes(estimator, trials, design, codes, splits, [None], n_jobs)
    for numbers, rows, (predicted,) in held_out:
        if scoring == "accuracy":
            scores[numbers] = np.mean(predicted == of_rows[numbers][:, rows], axis=1)
        else:
            scores[numbers] = design.score(codes[numbers], design.vote(rows, predicted))
    return PermutationResult(float(scores[0]), scores[1:], permutation_p(scores))

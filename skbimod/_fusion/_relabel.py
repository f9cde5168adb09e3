"""Fit a decoder under many labellings at once, with the result of refitting it for each."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import gen_batches

from .._splitting import Split
from .._trials import PairedTrials, check_two_classes
from ._hybrid import HybridClassifier
from ._inner_splits import Layout
from ._priors import log_prior_of
from ._ridge import Operator, apply_to_labellings, one_hot
from ._view_fusion import ignores_labels, is_linear, prepare_linear
from ._view_weights import measure_skill, weigh_views
from ._views import own_views

_BATCH_VALUES = 2**20  # held-out scores at a time


def is_linear_in_labels(decoder: Any) -> bool:
    """Tell whether ``relabelled_probabilities`` can stand in for refitting this decoder."""
    if isinstance(decoder, Pipeline):
        return ignores_labels(decoder[:-1]) and is_linear_in_labels(decoder[-1])
    if type(decoder) is not HybridClassifier or decoder.views is None or decoder.cv is not None:
        return False
    return all(map(is_linear, own_views(decoder.views).values()))


@dataclass
class _Alike:
    """Labellings with the same classes and inner splits, which therefore share all matrices."""

    labellings: list[int]
    present: np.ndarray  # the codes of the classes that the training trials have
    units: np.ndarray
    splits: list[Split]
    held_out: list[Operator] = field(default_factory=list)


def _sort_alike(trials: PairedTrials, classes: np.ndarray, codes: np.ndarray) -> list[_Alike]:
    layout, numbers, layouts = Layout(trials), defaultdict(list), {}
    for number, row in enumerate(codes):
        present, own = np.unique(row, return_inverse=True)
        check_two_classes(classes[present])
        units = layout.units(own)
        folds = layout.folds(own, units)
        key = (present.tobytes(), units.tobytes(), folds.tobytes())
        numbers[key].append(number)
        layouts[key] = present, units, folds
    return [
        _Alike(numbers[key], present, units, layout.splits(folds))
        for key, (present, units, folds) in layouts.items()
    ]


def _evidence(alike: _Alike, on_test: list[Operator], members: np.ndarray) -> np.ndarray:
    """Weigh the views under each labelling, and add up their evidence on the test trials."""
    rows = np.concatenate([test for _, test in alike.splits])
    held_out, scores = (
        np.stack([apply_to_labellings(operator, members) for operator in operators], axis=1)
        for operators in (alike.held_out, on_test)
    )
    calibration, skill = measure_skill(held_out, members[:, rows], alike.units[rows])
    weights = weigh_views(skill, list(range(len(on_test))))
    return np.einsum("lv,lvtk->ltk", weights, calibration.evidence(scores))


def relabelled_probabilities(
    decoder: Any, train: PairedTrials, test: PairedTrials, classes: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    """Return what ``decoder.fit(train, classes[row]).predict_proba(test)`` gives for each row.

    ``codes`` has shape (n_labellings, n_train), and the result (n_labellings, n_test, n_classes).
    A class that a labelling lacks has probability 0.
    """
    if isinstance(decoder, Pipeline):
        if len(decoder) > 1:
            front = clone(decoder[:-1])
            train, test = front.fit_transform(train), front.transform(test)
        return relabelled_probabilities(decoder[-1], train, test, classes, codes)

    train, test = decoder._used(train), decoder._used(test)
    groups, on_test = _sort_alike(train, classes, codes), []
    for view in decoder._models(train).values():
        fitted, ridge = prepare_linear(view, train)
        on_test.append(ridge.for_new(fitted[-1]._normalise(fitted[:-1].transform(test))))
        for alike in groups:
            alike.held_out.append(ridge.held_out(alike.splits))

    probabilities = np.zeros((len(codes), len(test), len(classes)))
    batch_size = max(1, _BATCH_VALUES // (len(on_test) * len(train) * len(classes)))
    for alike in groups:
        for batch in gen_batches(len(alike.labellings), batch_size):
            numbers, present = np.array(alike.labellings[batch]), alike.present
            members = one_hot(np.searchsorted(present, codes[numbers]), len(present))
            counts = members.sum(axis=1, keepdims=True)
            log_prior = log_prior_of(decoder.class_weight, classes[present], counts)
            logits = log_prior + _evidence(alike, on_test, members)
            probabilities[np.ix_(numbers, np.arange(len(test)), present)] = softmax(logits, axis=2)
    return probabilities

"""Fit a decoder under many labellings at once, with the result of refitting it for each."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import gen_batches

from .._adaptation import Adapted, adapt
from .._splitting import Design, inner_folds, splits_of
from .._trials import PairedTrials, check_two_classes
from ._hybrid import HybridClassifier, restricted
from ._log_odds import log_prior_of
from ._ridge import Operator, apply_to_labellings, one_hot
from ._rule import (
    InnerFolds,
    features_of,
    for_modalities,
    given_to,
    group_views,
    ignores_labels,
    is_linear,
    modalities_enough,
    prepare_linear,
)
from ._view_weights import hedged, measure_skill, weigh_views
from ._views import built_in_reads, own_views

_BATCH_VALUES = 2**20  # held-out scores at a time


def is_linear_in_labels(decoder: Any) -> bool:
    """Tell whether ``Relabelling`` can stand in for refitting this decoder."""
    if isinstance(decoder, Pipeline):
        front_is_free = len(decoder) == 1 or ignores_labels(decoder[:-1])
        return front_is_free and is_linear_in_labels(decoder[-1])
    if type(decoder) is not HybridClassifier or decoder.views is None or decoder.cv is not None:
        return False
    return all(map(is_linear, own_views(decoder.views).values()))


class _SharedFolds(NamedTuple):
    """Labellings with the same classes and inner folds, which therefore share all matrices."""

    labellings: np.ndarray
    present: np.ndarray  # the codes of the classes that the training trials have
    inner: InnerFolds


class ScoredView(NamedTuple):
    """A view that needs only the labels to score its held-out trials and the test trials."""

    enough: list[str]  # the modalities that suffice for it
    held_out: list[Operator]  # one for each kind of inner folds
    on_test: Operator
    test: Adapted


class Relabelling:
    """Many labellings of some training trials; ``codes`` has shape (n_labellings, n_train)."""

    def __init__(
        self, decoder: Any, train: PairedTrials, classes: np.ndarray, codes: np.ndarray
    ) -> None:
        while isinstance(decoder, Pipeline):
            decoder = decoder[-1]
        self.class_weight, self.classes, self.codes = decoder.class_weight, classes, codes
        train = decoder._used(train)
        designs, numbers, layouts = {}, defaultdict(list), {}
        for number, row in enumerate(codes):
            present, own = np.unique(row, return_inverse=True)
            check_two_classes(classes[present])
            if len(present) not in designs:
                designs[len(present)] = Design.of(train.metadata, own)
            units, folds = inner_folds(designs[len(present)].relabelled(own))
            key = (present.tobytes(), units.tobytes(), folds.tobytes())
            numbers[key].append(number)
            layouts[key] = present, units, folds
        self.shared = [
            _SharedFolds(
                np.array(numbers[key]), present, InnerFolds(train, splits_of(train, folds), units)
            )
            for key, (present, units, folds) in layouts.items()
        ]
        self._panels: dict[tuple[Operator, ...], np.ndarray] = {}

    def score(self, decoder: Any, train: PairedTrials, test: PairedTrials) -> dict[str, ScoredView]:
        """Do all that needs no labels. ``train`` may hold other signals of the training trials."""
        decoder, train, test = _after_front(decoder, train, test)
        views = decoder._models(train)
        known = built_in_reads(decoder.views, views)
        new, scored = adapt(decoder._recipe(train, views), test), {}
        on_train, on_test = given_to(train, known), given_to(new.trials, known)
        for name, view in views.items():
            fitted, ridge = prepare_linear(view, on_train.get(name, train))
            enough = known.get(name) or modalities_enough(fitted[:-1], train, "transform")
            features = fitted[-1]._normalise(features_of(fitted, on_test.get(name, new.trials)))
            held_out = [ridge.held_out(shared.inner.splits) for shared in self.shared]
            scored[name] = ScoredView(enough, held_out, ridge.for_new(features), new)
        return scored

    def fuse(self, scored: Mapping[str, ScoredView], modality: str = "hybrid") -> np.ndarray:
        """Return the probabilities of these views, shape (n_labellings, n_test, n_classes).

        A class that a labelling lacks has probability 0.
        """
        new = _joined_tests(scored.values())
        new = new if modality == "hybrid" else restricted(new, modality)
        probabilities = np.zeros((len(self.codes), len(new.trials), len(self.classes)))
        for position, (numbers, present, _) in enumerate(self.shared):
            logits = new.decide(partial(self._logits, scored, position))
            cells = np.ix_(numbers, np.arange(len(new.trials)), present)
            probabilities[cells] = softmax(logits, axis=2)
        return probabilities

    def _logits(
        self, scored: Mapping[str, ScoredView], position: int, modalities: Sequence[str]
    ) -> np.ndarray:
        classes = self.classes[self.shared[position].present]
        counts = one_hot(self._own_codes(position), len(classes)).sum(axis=1, keepdims=True)
        logits = log_prior_of(self.class_weight, classes, counts)
        groups = group_views({name: view.enough for name, view in scored.items()})
        for names in for_modalities(groups, modalities):
            logits = logits + self._evidence([scored[name] for name in names], position)
        return logits

    def _own_codes(self, position: int) -> np.ndarray:
        numbers, present, _ = self.shared[position]
        return np.searchsorted(present, self.codes[numbers])

    def _evidence(self, panel: list[ScoredView], position: int) -> np.ndarray:
        """Weigh some views under each labelling, and return their evidence on the test trials."""
        held_out = tuple(view.held_out[position] for view in panel)
        if held_out in self._panels:
            return self._panels[held_out]
        codes, (_, present, inner), parts = self._own_codes(position), self.shared[position], []
        batch_size = max(1, _BATCH_VALUES // (len(panel) * codes.shape[1] * len(present)))
        for batch in gen_batches(len(codes), batch_size):
            members = one_hot(codes[batch], len(present))
            inner_scores, scores = (
                np.stack([apply_to_labellings(operator, members) for operator in operators], axis=1)
                for operators in (held_out, [view.on_test for view in panel])
            )
            calibration, skill = measure_skill(inner_scores, members[:, inner.rows], inner.units)
            weights, trust = weigh_views(skill, list(range(len(panel))), *inner.for_weights)
            total = np.einsum("lv,lvtk->ltk", weights, calibration.evidence(scores))
            parts.append(hedged(total, trust))
        # A modality's panel is soon needed again for the hybrid, so the latest few are kept.
        self._panels = dict(list(self._panels.items())[-2 * len(self.shared) :])
        self._panels[held_out] = np.concatenate(parts)
        return self._panels[held_out]


def _after_front(
    decoder: Any, train: PairedTrials, test: PairedTrials
) -> tuple[HybridClassifier, PairedTrials, PairedTrials]:
    """Return the end of a pipeline, and the trials as it reads them."""
    while isinstance(decoder, Pipeline):
        if len(decoder) > 1:
            front = clone(decoder[:-1])
            train, test = front.fit_transform(train), front.transform(test)
        decoder = decoder[-1]
    return decoder, decoder._used(train), decoder._used(test)


def _joined_tests(views: Iterable[ScoredView]) -> Adapted:
    """Join the test trials of some views, as far as these read them."""
    signals, findings = {}, []
    for view in views:
        for name in view.enough or view.test.trials.modalities:
            if name not in signals:
                signals[name] = view.test.trials.signals[name]
                findings += [finding for finding in view.test.findings if finding.modality == name]
    return Adapted(view.test.trials.replace(signals), findings)


def relabelled_by_modality(
    decoder: Any, train: PairedTrials, test: PairedTrials, classes: np.ndarray, codes: np.ndarray
) -> dict[str, np.ndarray]:
    """Return what ``decoder.fit(train, classes[row]).predict_proba(test.pick(key))`` gives.

    The keys are each modality that can decide alone, and "hybrid" if the decoder reads both. Each
    value has shape (n_labellings, n_test, n_classes), with one labelling per row of ``codes``.
    """
    decoder, train, test = _after_front(decoder, train, test)
    fold = Relabelling(decoder, train, classes, codes)
    scored = fold.score(decoder, train, test)
    keys = list(group_views({name: view.enough for name, view in scored.items()}))
    read = _joined_tests(scored.values()).trials.modalities
    return {key: fold.fuse(scored, key) for key in (keys if len(read) > 1 else read)}

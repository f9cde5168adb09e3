"""Fit any number of views, and fuse them by their held-out skill."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import FeatureUnion, Pipeline

from .._features import EEGPeakPower, TangentVectors
from .._splitting import Split, make_splits
from .._transformers import Align, Scale
from .._trials import NAMES, PairedTrials, memoized
from ._inner_splits import Layout
from ._log_odds import fit_and_hold_out, log_odds
from ._ridge import Ridge, RidgeLDA, apply_to_labellings, one_hot
from ._view_weights import Calibration, measure_skill, weigh_views

_LEARN_WITHOUT_LABELS = (Align, EEGPeakPower, Scale, TangentVectors)


def ignores_labels(step: Any) -> bool:
    """Tell whether a transformer is known to give the same result whatever the labels."""
    if isinstance(step, Pipeline | FeatureUnion):
        parts = step.steps if isinstance(step, Pipeline) else step.transformer_list
        return all(ignores_labels(part) for _, part in parts)
    return type(step) in _LEARN_WITHOUT_LABELS or getattr(step, "learns_nothing", False)


def is_linear(view: Any) -> bool:
    """Tell whether only a final ``RidgeLDA`` sees the labels."""
    if not isinstance(view, Pipeline) or len(view) < 2:
        return False
    return type(view[-1]) is RidgeLDA and ignores_labels(view[:-1])


def prepare_linear(
    view: Pipeline, trials: PairedTrials, labels: Any = None
) -> tuple[Pipeline, Ridge]:
    """Fit a copy of a linear view as far as that needs no labels. They serve only to warn."""
    copy = clone(view)
    front = copy[:-1]
    ridge = copy[-1]._prepare(front.fit_transform(trials, labels))
    return Pipeline([*front.steps, copy.steps[-1]]), ridge


@dataclass
class Rescaling:
    """Brings the log-odds of a view that is not linear to the scale of its held-out scores."""

    log_prior: np.ndarray
    size: float
    centre: np.ndarray


def _scores(view: Any, rescaling: Rescaling | None, trials: PairedTrials) -> np.ndarray:
    """Return scores that are 0 for an average training trial, shape (n_trials, n_classes)."""
    if rescaling is None:
        return view[-1]._project(view[:-1].transform(trials))
    return log_odds(view, trials, rescaling.log_prior) / rescaling.size - rescaling.centre


def _fit_view(
    view: Any, trials: PairedTrials, labels: np.ndarray, splits: Sequence[Split]
) -> tuple[Any, Rescaling | None, np.ndarray]:
    """Return the fitted view, its rescaling, and the scores of each split's test trials."""
    if not is_linear(view):
        fit = fit_and_hold_out(view, memoized(trials), labels, splits)
        return fit.model, Rescaling(fit.log_prior, fit.size, fit.held_out.mean(0)), fit.held_out
    fitted, ridge = prepare_linear(view, trials, labels)
    classes, codes = np.unique(labels, return_inverse=True)
    fitted[-1]._learn(ridge, labels)
    members = one_hot(codes[None], len(classes))
    return fitted, None, apply_to_labellings(ridge.held_out(splits), members)[0]


def _works_with(view: Any, rescaling: Rescaling | None, trials: PairedTrials) -> list[str]:
    """List the modalities with which a view can predict when it is given that one alone."""
    if len(trials.modalities) == 1:
        return list(trials.modalities)
    enough = []
    for modality in trials.modalities:
        try:
            with warnings.catch_warnings(action="ignore"):
                _scores(view, rescaling, trials[:2].pick(modality))
        except (AttributeError, KeyError, TypeError, ValueError):
            continue
        enough.append(modality)
    return enough


@dataclass
class ViewFusion:
    """What was learned about the views."""

    rescalings: dict[str, Rescaling | None]
    calibration: Calibration
    reads: dict[str, list[str]]  # the modalities that each view reads
    # The weight of each view that can be used, given "eeg", "fnirs" or both ("hybrid").
    weights: dict[str, dict[str, float]]
    alone: dict[str, float]

    def view_evidence(
        self, views: Mapping[str, Any], trials: PairedTrials, modalities: Sequence[str]
    ) -> dict[str, np.ndarray]:
        """Return the unweighted evidence of each view that these modalities support."""
        evidence, usable = {}, self._weights_for(modalities)
        for position, (name, view) in enumerate(views.items()):
            if name in usable:
                scores = _scores(view, self.rescalings[name], trials)
                evidence[name] = self.calibration.of_view(position).evidence(scores)
        return evidence

    def evidence(
        self, views: Mapping[str, Any], trials: PairedTrials, modalities: Sequence[str]
    ) -> np.ndarray:
        """Return the weighted evidence of these modalities, shape (n_trials, n_classes)."""
        evidence, weights = (
            self.view_evidence(views, trials, modalities),
            self._weights_for(modalities),
        )
        return np.sum([weights[name] * own for name, own in evidence.items()], axis=0)

    def _weights_for(self, modalities: Sequence[str]) -> dict[str, float]:
        key = modalities[0] if len(modalities) == 1 else "hybrid"
        if key not in self.weights:
            raise ValueError(f"Every view needs both modalities, and X has only {NAMES[key]}.")
        return self.weights[key]

    def view_shares(self) -> dict[str, float]:
        """Return each view's share in the decision."""
        total = sum(self.weights["hybrid"].values())
        return {name: weight / total for name, weight in self.weights["hybrid"].items()}

    def shares(self) -> dict[str, float]:
        """Return each modality's share. A view that reads both gives half to each."""
        shares: dict[str, float] = {}
        for name, share in self.view_shares().items():
            for modality in self.reads[name]:
                shares[modality] = shares.get(modality, 0) + share / len(self.reads[name])
        return dict(sorted(shares.items()))


def fit_views(
    views: Mapping[str, Any], trials: PairedTrials, labels: np.ndarray, cv: Any
) -> tuple[dict[str, Any], ViewFusion, dict[str, np.ndarray], np.ndarray]:
    """Return the fitted views, their fusion, each modality's held-out evidence and its rows."""
    classes, codes = np.unique(labels, return_inverse=True)
    layout = Layout(trials)
    units = layout.units(codes)
    splits = (
        layout.splits(layout.folds(codes, units)) if cv is None else make_splits(cv, trials, labels)
    )
    rows = np.concatenate([test for _, test in splits])

    fitted, rescalings, held_out = {}, {}, {}
    for name, view in views.items():
        fitted[name], rescalings[name], held_out[name] = _fit_view(view, trials, labels, splits)
    scores = np.stack(list(held_out.values()))[None]
    calibration, skill = measure_skill(
        scores, one_hot(codes[None, rows], len(classes)), units[rows]
    )

    def weigh(names: list[str]) -> dict[str, float]:
        weights = weigh_views(skill, [list(views).index(name) for name in names])
        return dict(zip(names, weights[0].tolist(), strict=True))

    enough = {name: _works_with(fitted[name], rescalings[name], trials) for name in views}
    usable = {m: [name for name in views if m in enough[name]] for m in trials.modalities}
    usable = {modality: names for modality, names in usable.items() if names}
    fusion = ViewFusion(
        rescalings,
        calibration,
        reads={name: enough[name] or list(trials.modalities) for name in views},
        weights={key: weigh(names) for key, names in (usable | {"hybrid": list(views)}).items()},
        alone={name: weigh([name])[name] for name in views},
    )
    centred = scores - scores.mean(axis=2, keepdims=True)
    evidence = dict(zip(views, calibration.evidence(centred)[0], strict=True))
    by_modality = {
        modality: np.sum([fusion.weights[modality][name] * evidence[name] for name in names], 0)
        for modality, names in usable.items()
    }
    return fitted, fusion, by_modality, rows

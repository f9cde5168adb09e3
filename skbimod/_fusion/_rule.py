"""The fusion rule: fit any number of views, and combine them by their held-out skill.

The views of one modality form a panel, which decides with weights and is trusted to some degree.
The modalities err independently, so their panels' evidence is added.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from .._splitting import Design, Split, inner_folds, make_splits, splits_of
from .._trials import (
    MODALITIES,
    NAMES,
    PairedTrials,
    memoized,
    once_for_these,
    recording_ids,
    unit_ids,
)
from ._log_odds import fit_and_hold_out, log_odds
from ._ridge import Ridge, RidgeLDA, apply_to_labellings, one_hot
from ._view_weights import Calibration, hedged, measure_skill, weigh_views

# scikit-learn's tags do not tell which steps use labels, but none in these modules does, unless
# it requires them.
_WITHOUT_LABELS = (
    "sklearn.compose.",
    "sklearn.decomposition.",
    "sklearn.impute.",
    "sklearn.kernel_approximation.",
    "sklearn.pipeline.",
    "sklearn.preprocessing.",
    "sklearn.random_projection.",
)


def ignores_labels(step: Any) -> bool:
    """Tell whether a transformer is known to give the same result whatever the labels."""
    if getattr(step, "learns_nothing", False) or getattr(step, "ignores_labels", False):
        return True
    if not f"{type(step).__module__}.".startswith(_WITHOUT_LABELS):
        return False
    # A pipeline or a union passes the labels on, so its parts must ignore them too.
    nested = {key: part for key, part in step.get_params().items() if hasattr(part, "fit")}
    direct = [part for key, part in nested.items() if key.rpartition("__")[0] not in nested]
    return all(map(ignores_labels, direct)) and not get_tags(step).target_tags.required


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

    def prepare() -> tuple[Pipeline, Ridge]:
        front, n_people = copy[:-1], unit_ids(trials.metadata, "subject").max() + 1
        ridge = copy[-1]._prepare(front.fit_transform(trials, labels), n_people)
        return Pipeline([*front.steps, copy.steps[-1]]), ridge

    return once_for_these(trials, ("fit", copy.steps), prepare)


def features_of(view: Pipeline, trials: PairedTrials) -> np.ndarray:
    """Return what the steps of a fitted linear view pass to its classifier."""
    front = view[:-1]
    return once_for_these(trials, ("transform", front.steps), lambda: front.transform(trials))


def given_to(trials: PairedTrials, reads: Mapping[str, Sequence[str]]) -> dict[str, PairedTrials]:
    """Give each view only what it reads, so that its work is reused whatever else is present."""
    parts = {name: trials.pick(name) for name in trials.modalities}
    return {n: parts.get(own[0], trials) if len(own) == 1 else trials for n, own in reads.items()}


@dataclass
class Gauge:
    """Turns the output of one fitted view into bounded evidence that favours no class."""

    calibration: Calibration | None  # None in a decoder without views, which bounds by tanh
    log_prior: np.ndarray | None = None  # within the log-odds of a view that is not linear
    size: float = 1.0  # of those log-odds

    def evidence(self, view: Any, trials: PairedTrials) -> np.ndarray:
        """Return the evidence, shape (n_trials, n_classes)."""
        if self.log_prior is None:
            scores = view[-1]._project(features_of(view, trials))
        else:
            scores = log_odds(view, trials, self.log_prior) / self.size
        return np.tanh(scores) if self.calibration is None else self.calibration.evidence(scores)


@dataclass
class Panel:
    """Views that decide together."""

    weights: dict[str, float]
    trust: float | None = None  # the probability that they are of any use; None if it is certain

    def evidence(self, of_views: Mapping[str, np.ndarray]) -> np.ndarray:
        """Combine the evidence of the views that have a weight."""
        total = np.sum([w * of_views[name] for name, w in self.weights.items() if w], axis=0)
        return total if self.trust is None else hedged(total, self.trust)


def for_modalities(panels: Mapping[str, list], modalities: Sequence[str]) -> list:
    """Return the panels that decide from these modalities."""
    key = modalities[0] if len(modalities) == 1 else "hybrid"
    if key not in panels:
        raise ValueError(f"Every view needs both modalities, and X has only {NAMES[key]}.")
    return panels[key]


@dataclass
class Fusion:
    """What was learned about the views."""

    gauges: dict[str, Gauge]
    reads: dict[str, list[str]]  # the modalities that each view reads
    panels: dict[str, list[Panel]]  # those that decide from "eeg", "fnirs" or both ("hybrid")
    alone: dict[str, Panel]  # each view as the only one

    def _of_views(
        self, views: Mapping[str, Any], trials: PairedTrials, names: Iterable[str]
    ) -> dict[str, np.ndarray]:
        given = given_to(trials, {name: self.reads[name] for name in names})
        return {name: self.gauges[name].evidence(views[name], own) for name, own in given.items()}

    def evidence(
        self, views: Mapping[str, Any], trials: PairedTrials, modalities: Sequence[str]
    ) -> np.ndarray:
        """Return the fused evidence of these modalities, shape (n_trials, n_classes)."""
        panels = for_modalities(self.panels, modalities)
        used = [name for panel in panels for name, weight in panel.weights.items() if weight]
        of_views = self._of_views(views, trials, used)
        return np.sum([panel.evidence(of_views) for panel in panels], axis=0)

    def evidence_by_view(
        self, views: Mapping[str, Any], trials: PairedTrials
    ) -> dict[str, np.ndarray]:
        """Return the evidence of each view that the trials support, as the only one."""
        usable = {
            name
            for panel in for_modalities(self.panels, trials.modalities)
            for name in panel.weights
        }
        of_views = self._of_views(views, trials, [name for name in views if name in usable])
        return {name: self.alone[name].evidence(of_views) for name in of_views}

    def view_shares(self) -> dict[str, float]:
        """Return each view's share in the decision."""
        panels = self.panels["hybrid"]
        sizes = {n: w * (p.trust or 1) for p in panels for n, w in p.weights.items()}
        return {name: sizes[name] / sum(sizes.values()) for name in self.gauges}

    def shares(self) -> dict[str, float]:
        """Return each modality's share. A view that reads both gives half to each."""
        shares: dict[str, float] = {}
        for name, share in self.view_shares().items():
            for modality in self.reads[name]:
                shares[modality] = shares.get(modality, 0) + share / len(self.reads[name])
        return dict(sorted(shares.items()))


def modalities_enough(view: Any, trials: PairedTrials, method: str) -> list[str]:
    """List the modalities with which a fitted view works when it is given that one alone."""
    if len(trials.modalities) == 1:
        return list(trials.modalities)
    enough = []
    for modality in trials.modalities:
        try:
            with warnings.catch_warnings(action="ignore"):
                getattr(view, method)(trials[:2].pick(modality))
        except (AttributeError, KeyError, TypeError, ValueError):
            continue
        enough.append(modality)
    return enough


def group_views(enough: Mapping[str, Sequence[str]]) -> dict[str, list[list[str]]]:
    """List the views of each panel, for trials with "eeg", "fnirs" or both ("hybrid").

    ``enough`` lists the modalities that suffice for each view. A view that reads both shares its
    errors with all others, so then all form one panel.
    """
    alone = {
        modality: [n for n, own in enough.items() if modality in own] for modality in MODALITIES
    }
    groups = {modality: [names] for modality, names in alone.items() if names}
    apart = all(len(own) == 1 for own in enough.values())
    return groups | {"hybrid": [names for (names,) in groups.values()] if apart else [list(enough)]}


class InnerFolds:
    """The splits of the training trials on which views are judged."""

    def __init__(self, trials: PairedTrials, splits: Sequence[Split], units: np.ndarray) -> None:
        self.splits, self.rows = splits, np.concatenate([test for _, test in splits])
        self.units = units[self.rows]  # of the rows that are not independent of each other
        runs = recording_ids(trials.metadata)
        within_runs = any(np.isin(runs[test], runs[train]).any() for train, test in splits)
        # Each new run shifts the scores, which folds within runs miss, the more so the fewer runs
        # there are. After two runs, the variance grew 1.1 to 1.9 times in real EEG and fNIRS.
        new_noise = 1 + within_runs / (runs.max() + 1)
        self.for_weights = len(np.unique(self.units)), float(new_noise)


class Fitted(NamedTuple):
    """The fitted views and their fusion, and how each modality did on held-out trials."""

    views: dict[str, Any]
    fusion: Fusion
    held_out: dict[str, np.ndarray]  # the evidence of each modality
    rows: np.ndarray  # the trials that it concerns


def _fit_view(
    view: Any, trials: PairedTrials, labels: np.ndarray, splits: Sequence[Split]
) -> tuple[Any, Gauge, np.ndarray]:
    """Return the fitted view, its gauge without a calibration, and its held-out scores."""
    if not is_linear(view):
        fit = fit_and_hold_out(view, memoized(trials), labels, splits)
        return fit.model, Gauge(None, fit.log_prior, fit.size), fit.held_out
    fitted, ridge = prepare_linear(view, trials, labels)
    classes, codes = np.unique(labels, return_inverse=True)
    fitted[-1]._learn(ridge, labels)
    members = one_hot(codes[None], len(classes))
    return fitted, Gauge(None), apply_to_labellings(ridge.held_out(splits), members)[0]


def fit_views(
    views: Mapping[str, Any],
    known: Mapping[str, list[str]],
    trials: PairedTrials,
    labels: np.ndarray,
    cv: Any,
) -> Fitted:
    """Fit and weigh the views. ``known`` holds what the built-in ones read."""
    classes, codes = np.unique(labels, return_inverse=True)
    units, folds = inner_folds(Design.of(trials.metadata, labels))
    splits = splits_of(trials, folds) if cv is None else make_splits(cv, trials, labels)
    inner, given, names = InnerFolds(trials, splits, units), given_to(trials, known), list(views)
    fits = [_fit_view(views[name], given.get(name, trials), labels, splits) for name in names]
    scores = np.stack([held_out for *_, held_out in fits])[None]
    members = one_hot(codes[None, inner.rows], len(classes))
    calibration, skill = measure_skill(scores, members, inner.units)

    fitted, gauges, enough = {}, {}, {}
    for position, (name, (view, gauge, held_out)) in enumerate(zip(names, fits, strict=True)):
        own = calibration.of_view(position)
        if gauge.log_prior is not None:  # the offsets suit scores that are 0 for an average trial
            own = replace(own, offsets=own.offsets - held_out.mean(axis=0))
        fitted[name], gauges[name] = view, replace(gauge, calibration=own)
        method = "decision_function" if hasattr(view, "decision_function") else "predict_proba"
        enough[name] = known.get(name) or modalities_enough(view, trials, method)

    def panel(group: list[str]) -> Panel:
        weights, trust = weigh_views(skill, [names.index(n) for n in group], *inner.for_weights)
        return Panel(dict(zip(group, weights[0].tolist(), strict=True)), trust.item())

    fusion = Fusion(
        gauges,
        reads={name: own or list(trials.modalities) for name, own in enough.items()},
        panels={key: list(map(panel, groups)) for key, groups in group_views(enough).items()},
        alone={name: panel([name]) for name in names},
    )
    centred = scores - scores.mean(axis=2, keepdims=True)
    evidence = dict(zip(names, calibration.evidence(centred)[0], strict=True))
    by_modality = {
        m: fusion.panels[m][0].evidence(evidence) for m in MODALITIES if m in fusion.panels
    }
    return Fitted(fitted, fusion, by_modality, inner.rows)

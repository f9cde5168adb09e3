"""Decoding the labels from every control, with true and with permuted labels, and the flags."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from .._fusion import RidgeLDA, held_out_decisions
from .._splitting import ALPHA, Design, permutation_p
from .._trials import PairedTrials
from ._order import NotCheckedError, order_decoders
from ._probes import SIGNAL_CONTROLS

CONTROLS = (*SIGNAL_CONTROLS, "sequence")
_CHUNK_VALUES = 2**21  # class scores in memory at a time


@dataclass(frozen=True)
class Reading:
    """How well one probe predicts the labels."""

    source: str
    modality: str | None
    accuracy: float  # balanced, with the true labels
    correlations: np.ndarray  # of scores and labels: first the true ones, then permuted ones
    scores: np.ndarray  # held out, with the true labels; shape (n_trials, n_classes)
    other_origin: str = ""

    @property
    def is_discounted(self) -> bool:
        """Whether the probe predicts the labels, but for a reason that is not the control's."""
        return bool(self.other_origin) and permutation_p(self.correlations) <= ALPHA

    @property
    def z(self) -> np.ndarray:
        """The correlations in standard deviations of their distribution."""
        z = (self.correlations - self.correlations.mean()) / max(self.correlations.std(), 1e-9)
        if self.is_discounted:
            z[0] = -np.inf
        return z


@dataclass(frozen=True)
class Finding:
    """The readings of one control, or the reason why there are none."""

    readings: list[Reading] = field(default_factory=list)
    reason: str = ""

    @property
    def z(self) -> np.ndarray:
        """The standardised correlation of the best probe, for each labelling."""
        return np.max([reading.z for reading in self.readings], axis=0)

    @property
    def best(self) -> Reading:
        """The probe that predicts the true labels best."""
        return max(self.readings, key=lambda reading: reading.z[0])

    @property
    def predictive(self) -> list[Reading]:
        """The best probe, and any other that is significant by itself."""
        return [r for r in self.readings if r is self.best or permutation_p(r.z) <= ALPHA]


def _score(
    decode: Callable[[np.ndarray], np.ndarray], labellings: np.ndarray, design: Design
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the accuracy, the correlations and the scores of a ``Reading``.

    ``decode`` gives class scores of shape (n_labellings, n_trials, n_classes), with NaN for a trial
    that no fold tests. The correlation is tested because accuracies tie too often in small sets.
    """
    offered = design.offered()
    correlations: list[np.ndarray] = []
    n_chunks = -(-labellings.size * design.n_classes // _CHUNK_VALUES)
    for chunk in np.array_split(labellings, min(n_chunks, len(labellings))):
        scores = decode(chunk)
        if not correlations:
            true_scores = scores[0].copy()
        tested, usable = ~np.isnan(true_scores[:, 0]), offered & np.isfinite(scores)
        scores = np.where(usable, scores, 0)
        scores -= usable * (scores.sum(axis=2) / usable.sum(axis=2).clip(1))[..., None]
        weights = design.weights(chunk, tested)
        own = np.take_along_axis(scores, chunk[..., None], axis=2)[..., 0]
        size = np.einsum("lt,ltk,ltk->l", weights, scores, scores)
        correlations.append((weights * own).sum(axis=1) / np.sqrt(size).clip(1e-300))
    decided = np.where(tested, np.where(offered, true_scores, -np.inf).argmax(axis=1), -1)
    return design.score(labellings[:1], decided[None])[0], np.concatenate(correlations), true_scores


def _read_signals(
    control: str, trials: PairedTrials, design: Design, labellings: np.ndarray
) -> Iterator[Reading]:
    """Apply a linear discriminant to each probe, after centring each run without its labels."""
    probes = SIGNAL_CONTROLS[control](trials, design)
    if not (varying := [p for p in probes if np.ptp(np.nan_to_num(p.features), axis=0).any()]):
        raise NotCheckedError("Its channels are the same in every trial.")
    if not design.is_repeated:
        raise NotCheckedError(f"There are too few {design.unit.name}s to test any control.")
    for probe in varying:
        values = pd.DataFrame(probe.features.reshape(len(probe.features), -1).astype(float))
        values -= values.groupby(design.strata()).transform("mean")
        decode = partial(
            held_out_decisions, RidgeLDA(), values.fillna(0).to_numpy(), splits=design.splits
        )
        outcome = _score(decode, labellings, design)
        yield Reading(probe.source, probe.modality, *outcome, probe.other_origin)


def _read_order(
    trials: PairedTrials, design: Design, n_permutations: int, rng: np.random.RandomState
) -> list[Reading]:
    """Predict the labels from their order, which neither folds nor permutations may preserve."""
    if design.unit.name == "subject":
        raise NotCheckedError("Each subject has one class, so the order within it means nothing.")
    if design.unit.name == "run" and trials.log["reason"].eq("run_order_unknown").any():
        raise NotCheckedError("The order in which the runs were recorded is not known.")
    # A class with one block cannot be separated from the time, which is worth a flag.
    unit = design.unit if design.is_repeated else design.groups("trial")
    design = replace(design, splits=(), given_unit=unit)
    labellings = design.permuted(n_permutations, rng, keep_drift=False)
    return [
        Reading(source, None, *_score(decode, labellings, design))
        for source, decode in order_decoders(design).items()
    ]


def examine(
    trials: PairedTrials, design: Design, n_permutations: int, rng: np.random.RandomState
) -> dict[str, Finding]:
    """Run every control on the trials of one decoder."""
    labellings, findings = design.permuted(n_permutations, rng), {}
    for control in CONTROLS:
        try:
            if control == "sequence":
                findings[control] = Finding(_read_order(trials, design, n_permutations, rng))
            else:
                findings[control] = Finding([*_read_signals(control, trials, design, labellings)])
        except NotCheckedError as error:
            findings[control] = Finding(reason=str(error))
    return findings


def corrected_p(statistics: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Correct permutation tests for their number, by Westfall and Young's smallest p.

    Each array holds a statistic for the same labellings, of which the first is the true one.
    """
    if not statistics:
        return {}
    ranks = stats.rankdata(-np.round(list(statistics.values()), 9), method="max", axis=1)
    smallest = ranks.min(axis=0)
    return {
        name: permutation_p(-np.r_[own[0], smallest[1:]])
        for name, own in zip(statistics, ranks, strict=True)
    }


def study_p(subjects: Sequence[Mapping[str, Finding]]) -> dict[str, float]:
    """Return the corrected p value of each control over all subjects together.

    Summing the squares of the positive scores finds a strong effect in one subject as well as a
    weak effect in many.
    """
    statistics = {}
    for control in CONTROLS:
        if scores := [found[control].z for found in subjects if found[control].readings]:
            statistics[control] = np.sum(np.maximum(scores, 0) ** 2, axis=0)
    return corrected_p(statistics)


def flag_p(subjects: Sequence[Mapping[str, Finding]]) -> list[dict[str, float]]:
    """Return the p value that decides each flag: the larger of the subject's and the study's."""
    overall = study_p(subjects) if len(subjects) > 1 else dict.fromkeys(CONTROLS, 0.0)
    own = [
        corrected_p({name: finding.z for name, finding in found.items() if finding.readings})
        for found in subjects
    ]
    return [{name: max(p, overall[name]) for name, p in values.items()} for values in own]

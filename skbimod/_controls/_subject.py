"""Decoding one subject's labels from every control, with true and with permuted labels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._evaluation import ALPHA, Design, permutation_p
from .._splitting import Split, make_splits, safe_splits
from .._trials import PairedTrials, Signals, check_two_classes, missing_channels
from ._decoders import decode_contexts, decode_features
from ._errors import NotCheckedError
from ._order import contexts
from ._probes import SIGNAL_CONTROLS
from ._sites import keep

CONTROLS = (*SIGNAL_CONTROLS, "sequence")
_CHUNK_VALUES = 2**21


@dataclass(frozen=True)
class Reading:
    """How well one probe predicts the labels."""

    source: str
    modality: str | None
    accuracies: np.ndarray  # balanced; first with the true labels, then with permuted ones
    scores: np.ndarray  # held out, with the true labels; shape (n_trials, n_classes)
    excuse: str = ""

    @property
    def is_withdrawn(self) -> bool:
        """Whether the probe predicts the labels, but for a reason that is not the control's."""
        return bool(self.excuse) and permutation_p(self.accuracies) <= ALPHA

    @property
    def z(self) -> np.ndarray:
        """The accuracies in standard deviations of their distribution."""
        z = (self.accuracies - self.accuracies.mean()) / max(self.accuracies.std(), 1e-9)
        if self.is_withdrawn:
            z[0] = -np.inf
        return z


@dataclass(frozen=True)
class Finding:
    """The readings of one control, or the reason why there are none."""

    readings: list[Reading] = field(default_factory=list)
    reason: str = ""

    @property
    def z(self) -> np.ndarray:
        """The standardised accuracy of the best probe, for each labelling."""
        return np.max([reading.z for reading in self.readings], axis=0)

    @property
    def best(self) -> Reading:
        """The probe that predicts the true labels best."""
        return max(self.readings, key=lambda reading: reading.z[0])

    @property
    def predictive(self) -> list[Reading]:
        """The best probe, and any other that is significant by itself."""
        return [
            reading
            for reading in self.readings
            if reading is self.best or permutation_p(reading.z) <= ALPHA
        ]


class Subject:
    """One subject's trials and folds. ``rows`` are their places in the whole data set."""

    def __init__(
        self, name: Any, rows: np.ndarray, trials: PairedTrials, labels: np.ndarray, cv: Any
    ) -> None:
        check_two_classes(labels, name)
        self.name, self.rows, self.trials, self.labels = name, rows, trials, labels
        self.splits = (
            _default_splits(trials, labels) if cv is None else make_splits(cv, trials, labels)
        )
        self.design = Design.of(trials.metadata, labels, self.splits)
        self._trial_splits = list(self._whole_trial_splits())

    def _whole_trial_splits(self) -> Iterator[Split]:
        """Yield the splits as trial numbers. Of repeated splits, only the first round is used."""
        trial_of_row, tested = self.design.trial_of_row, np.empty(0, dtype=np.intp)
        for train, test in self.splits:
            new = np.setdiff1d(trial_of_row[test], tested)
            if len(new):
                yield np.setdiff1d(trial_of_row[train], new), new
            tested = np.union1d(tested, new)

    def complete_signals(self) -> dict[str, Signals]:
        """Return the modalities without the channels that some trials lack, as decoders need."""
        kept = {
            name: keep(signals, ~missing_channels(signals).any(axis=0))
            for name, signals in self.trials.signals.items()
        }
        return {name: signals for name, signals in kept.items() if signals is not None}

    def examine(self, n_permutations: int, rng: np.random.RandomState) -> dict[str, Finding]:
        """Run every control."""
        labellings = self.design.permuted(n_permutations, rng)
        findings = {}
        for control in CONTROLS:
            try:
                if control == "sequence":
                    findings[control] = Finding(self._read_order(labellings, rng))
                else:
                    findings[control] = Finding(self._read_signals(control, labellings))
            except NotCheckedError as error:
                findings[control] = Finding(reason=str(error))
        return findings

    def _read_signals(self, control: str, labellings: np.ndarray) -> list[Reading]:
        probes = [
            probe
            for probe in SIGNAL_CONTROLS[control](self.trials, self.design)
            if np.ptp(np.nan_to_num(probe.features), axis=0).any()
        ]
        if not probes:
            raise NotCheckedError("Its channels are the same in every trial.")
        _require_power(self.design)
        readings = []
        for probe in probes:
            decode = partial(self._decode_features, probe.features)
            outcome = _score(decode, labellings, self.design)
            readings.append(Reading(probe.source, probe.modality, *outcome, probe.excuse))
        return readings

    def _read_order(self, labellings: np.ndarray, rng: np.random.RandomState) -> list[Reading]:
        design = self.design
        if design.smallest_p() > ALPHA:
            # So few blocks cannot separate the class from the time, which is worth a flag.
            design = Design.of(self.trials.metadata, self.labels, self.splits, ignore_blocks=True)
            labellings = design.permuted(len(labellings) - 1, rng)
        _require_power(design)
        return [
            Reading(
                source, None, *_score(partial(self._decode_order, find, design), labellings, design)
            )
            for source, find in contexts(design).items()
        ]

    def _decode_features(self, features: np.ndarray, labellings: np.ndarray) -> np.ndarray:
        return decode_features(features, labellings, self.design, self._trial_splits)

    def _decode_order(
        self, find: Callable[[np.ndarray], np.ndarray], design: Design, labellings: np.ndarray
    ) -> np.ndarray:
        return decode_contexts(find(labellings), labellings, design, self._trial_splits)


def _default_splits(trials: PairedTrials, labels: np.ndarray) -> list[Split]:
    """Return the default folds, with stretches of time that are cut without the labels.

    In a stratified stretch one class comes earlier than another, so the time would predict the
    true labels better than permuted ones. It is used only if a fold would otherwise lack a class.
    """
    splits = safe_splits(trials, labels, stratify=False)[1]
    if all(len(np.unique(labels[train])) == len(np.unique(labels)) for train, _ in splits):
        return splits
    return safe_splits(trials, labels)[1]


def _require_power(design: Design) -> None:
    if design.smallest_p() > ALPHA:
        raise NotCheckedError(f"There are too few {design.unit}s for any result to be significant.")


def _score(
    decode: Callable[[np.ndarray], np.ndarray], labellings: np.ndarray, design: Design
) -> tuple[np.ndarray, np.ndarray]:
    """Return the balanced accuracy of each labelling, and the class scores of the first."""
    accuracies: list[np.ndarray] = []
    offered = design.offered()
    n_chunks = -(-labellings.size * design.n_classes // _CHUNK_VALUES)
    for chunk in np.array_split(labellings, min(n_chunks, len(labellings))):
        scores = decode(chunk)
        if not accuracies:
            true_scores = scores[0].copy()
        weights = design.weights(chunk, ~np.isnan(true_scores[:, 0]))
        predicted = np.where(offered, scores, -np.inf).argmax(axis=2)
        accuracies.append((weights * (predicted == chunk)).sum(axis=1))
    return np.concatenate(accuracies), true_scores

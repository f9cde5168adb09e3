"""What was found in new trials, and what follows from it for the decisions and the warnings."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._trials import NAMES, PairedTrials, listing, recording_ids

# Artefacts hit single trials of any run. A fault of the recording hits at least this share.
_SHARE_TO_WARN = 0.25
# A doubted decision gives no class more than 1.5 times the probability of another: 60 to 40.
_MOST_DOUBTED_LOG_ODDS = np.log(1.5)

CHANNEL_FAULTS = {
    "missing": "is missing or marked bad",
    "flat": "is flat or not finite",
    "moved": "is not where it was in training",
    "amplitude": "is far larger or smaller than in training, as with a loose sensor",
    "interpolated": "is only a mixture of other channels, as after interpolation or ICA",
}


class UnlikeTrainingWarning(UserWarning):
    """New trials differ from those that a decoder was trained on."""


class Finding(NamedTuple):
    """One way in which some trials differed from the recipe, and what became of them."""

    outcome: str  # "adapted" without loss, "bridged", "doubted" or "unusable"
    modality: str
    reason: str
    item: str  # the channel, if it concerns one
    rows: np.ndarray  # marks the trials
    text: str


@dataclass
class Adapted:
    """Trials with the channels and rates of a recipe, and what was found on the way."""

    trials: PairedTrials
    findings: list[Finding] = field(default_factory=list)

    def marked(self, modality: str, *outcomes: str) -> np.ndarray:
        """Mark the trials in which a modality had one of these outcomes."""
        rows = [f.rows for f in self.findings if f.modality == modality and f.outcome in outcomes]
        return np.any([np.zeros(len(self.trials), dtype=bool), *rows], axis=0)

    def sources(self) -> Iterator[tuple[tuple[str, ...], bool, np.ndarray]]:
        """Yield the modalities to decide from, whether they are doubted, and for which trials."""
        names = self.trials.modalities
        if not self.findings:
            yield names, False, np.ones(len(self.trials), dtype=bool)
            return
        # 0 for a sound modality, 1 for a doubted and 2 for an unusable one. The best decide.
        ranks = np.column_stack(
            [np.maximum(self.marked(m, "doubted"), 2 * self.marked(m, "unusable")) for m in names]
        )
        for own in np.unique(ranks, axis=0):
            best = tuple(m for m, rank in zip(names, own, strict=True) if rank == own.min() < 2)
            yield best, own.min() > 0, (ranks == own).all(axis=1)

    def decide(self, log_odds: Callable[[tuple[str, ...]], np.ndarray]) -> np.ndarray:
        """Take each trial's log-odds from its sound modalities, and flatten them if it has none.

        ``log_odds`` returns those of all trials from some modalities, with the shape
        (..., n_trials, n_classes). Flattening keeps the most probable class.
        """
        everything = self.trials.modalities
        result = joint = log_odds(everything)
        for modalities, doubted, rows in self.sources():
            own = joint if modalities else np.zeros_like(joint)
            if modalities and modalities != everything:
                try:
                    own = log_odds(modalities)
                except ValueError:  # every model reads both modalities
                    doubted = True
            if doubted:
                spread = np.ptp(own, axis=-1, keepdims=True)
                own = own * _MOST_DOUBTED_LOG_ODDS / (_MOST_DOUBTED_LOG_ODDS + spread)
            result = np.where(rows[:, None], own, result)
        return result

    def messages(self) -> dict[tuple[str, str], str]:
        """Word what the user must know, under the modality and the reason."""
        told: dict[tuple[str, str], list[Finding]] = {}
        for finding in self.findings:
            if finding.outcome != "adapted" and self._is_widespread(finding):
                told.setdefault((finding.modality, finding.reason), []).append(finding)
        return {key: self._message(findings) for key, findings in told.items()}

    def warn(self) -> None:
        """Issue the messages as warnings."""
        for message in self.messages().values():
            warnings.warn(message, UnlikeTrainingWarning, stacklevel=4)

    def _is_widespread(self, finding: Finding) -> bool:
        runs, rows = recording_ids(self.trials.metadata), finding.rows
        if finding.reason == "amplitude":  # another reference also changes single channels
            rows = rows & ~self.marked(finding.modality, "doubted")
        shares = np.bincount(runs, rows) / np.bincount(runs).clip(1)
        return finding.outcome == "unusable" or shares.max() >= _SHARE_TO_WARN

    def _message(self, findings: list[Finding]) -> str:
        first, rows = findings[0], np.any([finding.rows for finding in findings], axis=0)
        where = "" if rows.all() else f" This concerns {rows.sum()} of {len(rows)} trials."
        if first.outcome == "bridged":
            return (
                f"{NAMES[first.modality]} channel {listing(f.item for f in findings)} "
                f"{CHANNEL_FAULTS[first.reason]}, so it was estimated from the others.{where}"
            )
        others = [name for name in self.trials.modalities if name != first.modality]
        if others and not self.marked(others[0], "doubted", "unusable")[rows].all():
            return f"Decoding from {NAMES[others[0]]} alone. {first.text}{where}"
        return f"{first.text}{where} These decisions are given little or no confidence."

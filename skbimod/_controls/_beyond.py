"""Whether a decoder predicts the labels beyond a flagged control.

The first test adjusts for the control's prediction. That prediction is only a noisy measure of the
confound, so a decoder that reads the same confound more precisely passes too. The second test
therefore decodes again without the signals that the confound can reach.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._evaluation import VARIANCE_FACTOR, SplitTrials, permutation_scores
from .._fusion import HybridClassifier, available_views, built_in_views
from .._splitting import Design, permutation_p
from .._trials import NAMES, PairedTrials, Signals, missing_channels, whole_trials
from . import _sites as sites
from ._findings import Finding, Reading
from ._measures import muscle_power
from ._spread import differs

# The other views of the EEG see these sources even at distant electrodes.
_SAFE_VIEWS = {
    "eyes": {"alpha", "beta", "gamma", "wideband", "narrowband"},
    "muscle": {"theta", "alpha", "early_evoked", "late_evoked"},
}
_N_PERMUTATIONS = 199
# A decoder that reads the confound better passes the first test every time, so the second alone
# decides how often it is wrongly credited.
CREDIT_ALPHA = 0.01


class Remainder(NamedTuple):
    """The balanced accuracy without the flagged sources, its p value, and what was left out."""

    accuracy: float
    p: float
    left_out: str


def complete_signals(trials: PairedTrials) -> dict[str, Signals]:
    """Return the modalities without the channels that some trials lack, as decoders need."""
    kept = {
        name: sites.keep(signals, ~missing_channels(signals).any(axis=0))
        for name, signals in trials.signals.items()
    }
    return {name: signals for name, signals in kept.items() if signals is not None}


def decoder_scores(predictions: pd.DataFrame, rows: np.ndarray, design: Design) -> np.ndarray:
    """Return each trial's mean held-out probabilities or votes; NaN if it was never tested."""
    own = predictions[predictions["row"].isin(rows)]
    scores = own.reindex(columns=[f"p_{label}" for label in design.classes.tolist()])
    if scores.isna().all(axis=1).any():
        scores = pd.DataFrame(own["y_pred"].to_numpy()[:, None] == design.classes)
    trials = design.trial_of_row[np.searchsorted(rows, own["row"])]
    means = scores.astype(float).fillna(0).groupby(trials).mean()
    return means.reindex(range(len(design.codes))).to_numpy()


def _covariates(readings: Sequence[Reading], design: Design) -> np.ndarray:
    """Describe the control's predictions by their scores and by the classes that these choose."""
    columns = [pd.get_dummies(design.strata()).to_numpy(dtype=float)]
    for reading in readings:
        scores = np.where(np.isneginf(reading.scores), 0, reading.scores)
        columns.append(scores - scores.mean(axis=1, keepdims=True))
        columns.append(np.eye(design.n_classes)[reading.scores.argmax(axis=1)])
    return np.hstack(columns)


def adjusted_p(scores: np.ndarray, readings: Sequence[Reading], design: Design) -> float:
    """Test the partial correlation of a decoder's scores with the labels, given a control's.

    The result is NaN if the control predicts the labels so well that nothing is left to explain.
    """
    parts = np.eye(design.n_classes)[design.codes], scores, _covariates(readings, design)
    table = pd.DataFrame(np.hstack(parts)).groupby(design.unit.ids).mean().dropna()
    labels, scores, covariates = np.split(table.to_numpy(), design.n_classes * np.r_[1, 2], axis=1)
    fitted, _, rank, _ = np.linalg.lstsq(covariates, np.hstack([labels, scores]), rcond=1e-8)
    labels, scores = np.split(np.hstack([labels, scores]) - covariates @ fitted, 2, axis=1)
    degrees = len(labels) - rank
    if degrees < 2 or np.abs(labels).max() < 1e-6:
        return np.nan
    if np.abs(scores).max() < 1e-9:
        return 1.0
    variance = VARIANCE_FACTOR * np.sum((labels.T @ labels) * (scores.T @ scores)) / degrees
    return float(stats.norm.sf(np.sum(labels * scores) / np.sqrt(max(variance, 1e-300))))


def _reached_by_muscle(eeg: Signals, design: Design) -> np.ndarray:
    """Mark the rim, and the electrodes where the high frequencies differ between the classes."""
    reached = sites.is_at_rim(eeg) | sites.named(eeg, "emg")
    power = muscle_power(whole_trials(eeg))
    return reached if power is None else reached | differs(design.trial_means(power), design)


def _without(
    trials: PairedTrials, design: Design, flagged: Mapping[str, Finding]
) -> tuple[dict[str, Signals], list[str]]:
    """Return the signals that the flagged sources do not reach, and say what is left out."""
    signals, left_out = complete_signals(trials), []
    # The other sources can look exactly like a response, so their whole modality goes.
    spoiled = {
        reading.modality
        for control, finding in flagged.items()
        for reading in finding.predictive
        if control not in _SAFE_VIEWS
    }
    for modality in list(signals):
        if modality in spoiled:
            del signals[modality]
            left_out.append(f"the {NAMES[modality]}")
    if "eeg" not in signals or not _SAFE_VIEWS.keys() & flagged.keys():
        return signals, left_out
    eeg = signals.pop("eeg")
    reached = sites.is_unplaced(eeg)  # such an electrode could lie on the source
    if "eyes" in flagged:
        reached |= sites.is_frontal(eeg) | sites.named(eeg, "eog")
        left_out.append("the frontal electrodes, the evoked waveform and theta")
    if "muscle" in flagged:
        reached |= _reached_by_muscle(eeg, design)
        left_out.append("the electrodes that show muscle and the rhythms above 13 Hz")
    return signals | ({"eeg": kept} if (kept := sites.keep(eeg, ~reached)) else {}), left_out


def remainder(
    subject: SplitTrials, design: Design, flagged: Mapping[str, Finding], seed: int
) -> Remainder:
    """Decode with the automatic decoder from what none of the flagged sources reaches."""
    signals, left_out = _without(subject.trials, design, flagged)
    words = ", and without ".join(left_out)
    if not signals or not left_out:
        return Remainder(np.nan, np.nan, words)
    trials = subject.trials.replace(signals)
    views = [
        view
        for view in available_views(trials)
        if built_in_views()[view].modality != "eeg"
        or all(view in safe for name, safe in _SAFE_VIEWS.items() if name in flagged)
    ]
    if not views:
        return Remainder(np.nan, np.nan, words)
    decoder = HybridClassifier(views=views, class_weight="balanced")
    table = permutation_scores(decoder, trials, subject.y, subject.splits, _N_PERMUTATIONS, seed)
    scores = table.to_numpy()[:, 0]
    return Remainder(scores[0], permutation_p(scores), words)

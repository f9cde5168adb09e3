"""Removal of blinks and eye movements from the EEG."""

import math

import mne
import numpy as np

from .._trials import listing, standard_name
from ._cleaner import Cleaner

_FRONTAL_POLE = ("Fp1", "Fpz", "Fp2", "AFp1", "AFp2", "AF7", "AF8")
_MAX_COMPONENTS = 20
_MAX_FIT_SAMPLES = 20_000
_MIN_SAMPLES_PER_WEIGHT = 10
_MIN_CORRELATION = 0.5
_MAX_REMOVED = 3


def regress_eog(cleaner: Cleaner, eeg: list[int], eog: list[int]) -> None:
    """Subtract from each EEG row its least-squares fit by the EOG (Gratton et al. 1983)."""
    if not eog:
        cleaner.cannot("eeg_eog_regression", "the recording has no usable EOG channel")
        return
    good = cleaner.good_samples()
    eyes = cleaner.data[eog]
    eyes -= eyes[:, good].mean(axis=1, keepdims=True)
    solver = np.linalg.pinv(eyes[:, good].T, rcond=1e-6)
    for row in eeg:
        cleaner.data[row] -= solver @ cleaner.data[row, good] @ eyes
    cleaner.note(
        "EOG regression", "eog_regression", f"on {listing(cleaner.names[row] for row in eog)}"
    )


def _fit_sample(cleaner: Cleaner) -> np.ndarray:
    """Take a bounded number of good samples, free of the slow drift that misleads ICA."""
    good = np.flatnonzero(cleaner.good_samples())
    samples = good[:: math.ceil(len(good) / _MAX_FIT_SAMPLES)]
    high = 30 if cleaner.sfreq > 80 else None
    sfreq = cleaner.sfreq
    return np.array([
        mne.filter.filter_data(values, sfreq, 1, high, method="iir", verbose="error")[samples]
        for values in cleaner.data
    ])  # fmt: skip


def remove_ocular_components(cleaner: Cleaner, eeg: list[int], eog: list[int]) -> None:
    """Subtract the infomax components that follow the eyes."""
    names = cleaner.names
    frontal = [row for row in eeg if standard_name(names[row]) in _FRONTAL_POLE]
    if not (eyes := eog or frontal):
        cleaner.cannot("eeg_ica", f"there is no EOG channel and none of {listing(_FRONTAL_POLE)}")
        return
    sample = _fit_sample(cleaner)
    sample -= sample.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(sample[eeg])))
    # A new reference or an earlier ICA lowers the rank.
    rank = int((variances > 1e-10 * variances[-1]).sum())
    supported = math.isqrt(sample.shape[1] // _MIN_SAMPLES_PER_WEIGHT)
    n_components = min(rank, supported, _MAX_COMPONENTS)
    if n_components <= _MAX_REMOVED:
        cleaner.cannot("eeg_ica", f"the channels and samples allow only {n_components} components")
        return
    axes = axes[:, -n_components:]
    whitener = (axes * np.sign(axes[np.abs(axes).argmax(axis=0), range(n_components)])).T
    whitener /= np.sqrt(variances[-n_components:, None])
    with mne.use_log_level("error"):  # MNE 1.13 comments on random_state before it reads verbose
        rotation = mne.preprocessing.infomax(
            (whitener @ sample[eeg]).T, extended=False, random_state=cleaner.settings.eeg_ica_seed
        )
    unmixing = rotation @ whitener
    patterns = np.linalg.pinv(unmixing)
    correlations = np.corrcoef(unmixing @ sample[eeg], sample[eyes])[:n_components, n_components:]
    scores = np.abs(correlations).max(axis=1)
    if not eog:  # these electrodes see brain too, so the component must also peak on them
        scores *= np.isin(np.array(eeg)[np.abs(patterns).argmax(axis=0)], frontal)
    ocular = [i for i in np.argsort(-scores)[:_MAX_REMOVED] if scores[i] > _MIN_CORRELATION]
    weights = np.zeros((len(ocular), len(cleaner.data)))
    weights[:, eeg] = unmixing[ocular]
    sources = weights @ cleaner.data
    sources -= sources.mean(axis=1, keepdims=True)
    for row, pattern in zip(eeg, patterns[:, ocular], strict=True):
        cleaner.data[row] -= pattern @ sources
    cleaner.note(
        "ocular ICA",
        "ocular_ica",
        f"removed {len(ocular)} of {n_components} infomax components, correlated above "
        f"{_MIN_CORRELATION} with {listing(names[row] for row in eyes)}",
    )

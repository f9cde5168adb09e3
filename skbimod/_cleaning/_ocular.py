"""Removal of blinks and eye movements from the EEG by independent components.

MNE fits the model, on the samples outside bad spans. The weights are applied here, because MNE
would centre the signals over the whole recording and not within each segment.
"""

import math

import mne
import numpy as np

from .._trials import listing, standard_name
from ._cleaner import Cleaner

_FRONTAL_POLE = ("Fp1", "Fpz", "Fp2", "AFp1", "AFp2", "AF7", "AF8")
_MAX_COMPONENTS = 20
_MAX_FIT_SAMPLES = 20_000
_MAX_ITERATIONS = 200
_MIN_SAMPLES_PER_WEIGHT = 10
_MIN_CORRELATION = 0.5
_MAX_REMOVED = 3


def _fit_sample(cleaner: Cleaner) -> np.ndarray:
    """Return a bounded number of good samples, free of the slow drift that misleads ICA."""
    good = np.flatnonzero(cleaner.good_samples())
    chosen = np.zeros(cleaner.data.shape[1], dtype=bool)
    chosen[good[:: math.ceil(len(good) / _MAX_FIT_SAMPLES)]] = True
    sfreq, high = cleaner.sfreq, 30 if cleaner.sfreq > 80 else None
    parts = []
    for segment in cleaner.chunk.segments:
        data = cleaner.data[:, segment]
        filtered = mne.filter.filter_data(data, sfreq, 1, high, method="iir", verbose="error")
        parts.append(filtered[:, chosen[segment]])
    return np.hstack(parts)


def _count_components(sample: np.ndarray) -> int:
    """Return how many components the channels and the samples can support."""
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(sample)))
    # A new reference or an earlier ICA lowers the rank.
    rank = int((variances > 1e-10 * variances[-1]).sum())
    return min(rank, math.isqrt(sample.shape[1] // _MIN_SAMPLES_PER_WEIGHT), _MAX_COMPONENTS)


def _fit_patterns(cleaner: Cleaner, sample: np.ndarray, n_components: int) -> np.ndarray:
    """Return the scalp pattern of each infomax component, shape (n_channels, n_components)."""
    with mne.use_log_level("error"):
        ica = mne.preprocessing.ICA(
            n_components,
            method="infomax",
            max_iter=_MAX_ITERATIONS,
            random_state=cleaner.settings.eeg_ica_seed,
        )
        raw = mne.io.RawArray(sample, mne.create_info(len(sample), cleaner.sfreq, "eeg"))
        return ica.fit(raw).get_components()


def remove_ocular_components(cleaner: Cleaner, eeg: list[int], eog: list[int]) -> None:
    """Subtract the infomax components that follow the eyes."""
    names = cleaner.names
    frontal = [row for row in eeg if standard_name(names[row]) in _FRONTAL_POLE]
    if not (eyes := eog or frontal):
        cleaner.cannot("eeg_ica", f"there is no EOG channel and none of {listing(_FRONTAL_POLE)}")
        return
    sample = _fit_sample(cleaner)
    sample -= sample.mean(axis=1, keepdims=True)
    if (n_components := _count_components(sample[eeg])) <= _MAX_REMOVED:
        cleaner.cannot("eeg_ica", f"the channels and samples allow only {n_components} components")
        return
    patterns = _fit_patterns(cleaner, sample[eeg], n_components)
    unmixing = np.linalg.pinv(patterns)
    # ICA.find_bads_eog would filter the sample as if it were continuous, which it is not.
    correlations = np.corrcoef(unmixing @ sample[eeg], sample[eyes])[:n_components, n_components:]
    scores = np.abs(correlations).max(axis=1)
    if not eog:  # Frontal electrodes record the brain too, so the pattern must also peak on them.
        scores *= np.isin(np.array(eeg)[np.abs(patterns).argmax(axis=0)], frontal)
    ocular = [i for i in np.argsort(-scores)[:_MAX_REMOVED] if scores[i] > _MIN_CORRELATION]
    weights = np.zeros((len(ocular), len(cleaner.data)))
    weights[:, eeg] = unmixing[ocular]
    sources = cleaner.centred(weights @ cleaner.data, np.ones(cleaner.data.shape[1], dtype=bool))
    for row, pattern in zip(eeg, patterns[:, ocular], strict=True):
        cleaner.data[row] -= pattern @ sources
    cleaner.note(
        "ocular ICA",
        "ocular_ica",
        f"removed {len(ocular)} of {n_components} infomax components, correlated above "
        f"{_MIN_CORRELATION} with {listing(names[row] for row in eyes)}",
    )

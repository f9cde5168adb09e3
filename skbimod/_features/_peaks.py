"""``EEGPeakPower``."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import linalg, signal, stats
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from .._transformers import check_band
from .._trials import Signals, Window, once
from ._base import feature_name
from ._spatial import SpatialFeatures, band_bins, fourier_coefficients, outer_products

_SPACING = 0.25  # Hz between the frequencies that are tried
_BACKGROUND = 2.0  # Hz on each side of a peak that show the background
_SHRINKAGE = 0.01  # of the background's covariance
_STANDS_OUT = 4.0  # robust standard deviations above the typical frequency
_N_SOURCES = 2  # a response that travels over the scalp needs a sine and a cosine pattern


def _shrunk(covariance: np.ndarray) -> np.ndarray:
    identity = np.eye(len(covariance))
    return (1 - _SHRINKAGE) * covariance + _SHRINKAGE * np.diag(covariance).mean() * identity


def _cross_spectra(coefficients: np.ndarray) -> np.ndarray:
    """Return one covariance per bin: the mean over trials, each scaled to the same power."""
    total = np.zeros((coefficients.shape[2], coefficients.shape[1], coefficients.shape[1]))
    sizes = np.array([np.linalg.norm(trial) for trial in coefficients])
    if not (sizes > 0).all():
        raise ValueError("The EEG is flat in all channels of some trial. Leave that trial out.")
    factors = np.median(sizes) / sizes
    for batch in gen_batches(len(sizes), 256):
        total += outer_products((coefficients[batch] * factors[batch, None, None]).T)
    return total / len(sizes)


class EEGPeakPower(SpatialFeatures):
    """Power at narrow spectral peaks, such as those of SSVEP, which ``fit`` finds without labels.

    For every quarter of a hertz, ``fit`` finds the two spatial filters under which the training
    trials have the most power at that frequency, relative to the 2 Hz on either side. It keeps the
    frequencies at which this ratio peaks. A feature is ``log(1 + power / background)`` for one
    peak and one filter.

    Parameters
    ----------
    band : (float, float), default=(5, 45)
        Where to search, in hertz.
    window : (float, float), optional
        Seconds from the onset. By default the whole trial.
    min_peaks : int, default=6
        Keep at least this many of the highest peaks. All that clearly stand out are kept.

    Attributes
    ----------
    frequencies_ : ndarray of shape (n_peaks,)
        The peaks in hertz, highest first.
    filters_ : ndarray of shape (n_peaks, n_sources, n_channels)
        Their spatial filters.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import EEGPeakPower, PairedTrials
    >>> noise = np.random.default_rng(0).normal(size=(20, 4, 800))
    >>> flicker = 0.3 * np.sin(2 * np.pi * 17 * np.arange(800) / 200)
    >>> X = PairedTrials.from_arrays(1e-5 * (noise + flicker), eeg_sfreq=200)
    >>> float(EEGPeakPower().fit(X).frequencies_[0])
    17.0
    """

    ignores_labels = True

    def __init__(
        self, band: Window = (5, 45), window: Window | None = None, min_peaks: int = 6
    ) -> None:
        self.band = band
        self.window = window
        self.min_peaks = min_peaks

    def _spectra(self, signals: Signals) -> tuple[np.ndarray, np.ndarray]:
        """Return the frequencies, and coefficients of shape (n_trials, n_channels, n_bins)."""
        low, high = check_band(self.band, signals)
        n_times = self._in_window(signals).shape[2]
        shortest = round(signals.sfreq / _SPACING)
        n_fft = shortest * -(-n_times // shortest)
        margin = _BACKGROUND + 1
        bins = band_bins(signals.sfreq, (max(low - margin, 1), high + margin), n_fft)

        def transform(trials: Signals) -> np.ndarray:
            span = self._in_window(trials)
            return span.map(lambda data: fourier_coefficients(data, bins, n_fft))

        key = (type(self), self.band, self.window)
        return bins * signals.sfreq / n_fft, once(signals, key, transform)

    def prepare(self, signals: Signals) -> None:
        if not isinstance(self.min_peaks, Integral) or self.min_peaks < 1:
            raise ValueError(f"min_peaks must be an integer of 1 or more; got {self.min_peaks!r}.")
        span = self._in_window(signals)
        resolution = max(span.sfreq / span.shape[2], _SPACING)
        if resolution > _BACKGROUND / 2:
            raise ValueError(
                f"A window of {1 / resolution:.3g} s cannot resolve narrow peaks. Use 1 s or more."
            )
        frequencies, coefficients = self._spectra(signals)
        cross_spectra = _cross_spectra(coefficients)
        candidates = np.arange(*check_band(self.band, signals), _SPACING)
        ratios, filters = [], []
        for candidate in candidates:
            distance = np.abs(frequencies - candidate)
            peak = cross_spectra[distance < 0.6 * _SPACING].mean(axis=0)
            flanks = (distance > 1.5 * resolution) & (distance < 1.5 * resolution + _BACKGROUND)
            background = _shrunk(cross_spectra[flanks].mean(axis=0))
            strongest = (max(len(peak) - _N_SOURCES, 0), len(peak) - 1)
            values, vectors = linalg.eigh(peak, background, subset_by_index=strongest)
            ratios.append(values[-1])
            filters.append(vectors.T[::-1])
        chosen = self._choose(np.log(ratios))
        self.frequencies_: np.ndarray = candidates[chosen]
        self.filters_: np.ndarray = np.array(filters)[chosen]

    def _choose(self, heights: np.ndarray) -> np.ndarray:
        peaks = signal.find_peaks(np.pad(heights, 1, constant_values=-np.inf))[0] - 1
        peaks = peaks[np.argsort(-heights[peaks], kind="stable")]
        spread = stats.median_abs_deviation(heights, scale="normal")
        n_clear = np.sum(heights[peaks] > np.median(heights) + _STANDS_OUT * spread)
        return peaks[: max(self.min_peaks, n_clear)]

    def measure(self, signals: Signals) -> np.ndarray:
        frequencies, coefficients = self._spectra(signals)
        powers = []
        for frequency, filters in zip(self.frequencies_, self.filters_, strict=True):
            near = np.abs(frequencies - frequency) < 0.6 * _SPACING
            powers.append(np.mean(np.abs(filters @ coefficients[..., near]) ** 2, axis=2))
        return np.log1p(np.hstack(powers))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the features ``eeg:source 1:13 Hz`` and so on.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_features,)
            The names.
        """
        check_is_fitted(self)
        names = [
            feature_name("eeg", f"source {source + 1}", f"{frequency:g} Hz")
            for frequency in self.frequencies_
            for source in range(self.filters_.shape[1])
        ]
        return np.array(names, dtype=object)

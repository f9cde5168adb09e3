"""What the steps that combine EEG channels share: their base class and Fourier coefficients."""

from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy import fft, signal
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._trials import Signals, Window, check_signals, check_trials

_TAPERED_SHARE = 0.25  # enough to keep slow drifts out of the bands, and most samples count fully


class SpatialFeatures(TransformerMixin, BaseEstimator):
    """Base class of steps that measure all EEG channels together, within a time window.

    Unlike :class:`ChannelFeatures`, such a step cannot work with a channel that is NaN.
    """

    modality = "eeg"
    window: Window | None

    def prepare(self, signals: Signals) -> None:
        """Check the parameters against the training trials, and learn from them if needed."""
        raise NotImplementedError

    def measure(self, signals: Signals) -> np.ndarray:
        """Return one row per trial."""
        raise NotImplementedError

    def _in_window(self, signals: Signals) -> Signals:
        return signals if self.window is None else signals.crop(self.window)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and note the channels and the rate.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            The training trials.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        signals = check_signals(check_trials(X), "eeg")
        self.prepare(signals)
        self.ch_names_, self.sfreq_ = signals.ch_names, signals.sfreq
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Measure each trial.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            Trials at the rate of ``fit``, with its channels in any order.

        Returns
        -------
        ndarray of shape (n_trials, ...)
            The measures.
        """
        check_is_fitted(self)
        return self.measure(
            check_signals(check_trials(X), "eeg", ch_names=self.ch_names_, sfreq=self.sfreq_)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags


def band_bins(sfreq: float, band: Window, n_fft: int) -> np.ndarray:
    """List the bins of a real Fourier transform with ``low <= frequency < high``."""
    frequencies = fft.rfftfreq(n_fft, 1 / sfreq)
    return np.flatnonzero((frequencies >= band[0]) & (frequencies < band[1]))


@lru_cache(maxsize=16)
def _taper(n_times: int, n_fft: int) -> np.ndarray:
    taper = signal.windows.tukey(n_times, _TAPERED_SHARE, sym=False)
    return taper * np.sqrt(2 / (n_fft * (taper @ taper)))


def fourier_coefficients(data: np.ndarray, bins: np.ndarray, n_fft: int) -> np.ndarray:
    """Transform the last axis. The squared magnitudes add up to the variance in these bins."""
    centred = data - data.mean(axis=-1, keepdims=True, dtype=float)
    centred *= _taper(data.shape[-1], n_fft)
    return fft.rfft(centred, n_fft)[..., bins]


def outer_products(coefficients: np.ndarray) -> np.ndarray:
    """Sum the real outer products over the last axis: (..., n, m) becomes (..., n, n)."""
    parts = np.concatenate([coefficients.real, coefficients.imag], axis=-1)
    return parts @ parts.swapaxes(-1, -2)

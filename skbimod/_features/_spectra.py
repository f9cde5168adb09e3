"""Fourier coefficients of trials, for the steps that look at frequency bands."""

from functools import lru_cache

import numpy as np
from scipy import fft, signal

from .._trials import Window

_TAPERED_SHARE = 0.25  # enough to keep slow drifts out of the bands, and most samples count fully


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

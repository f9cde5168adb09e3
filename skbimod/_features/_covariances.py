"""``EEGCovariances``."""

from functools import partial
from typing import Self

import numpy as np

from .._transformers import check_band
from .._trials import Signals, Window, once
from ._spatial import SpatialFeatures, band_bins, fourier_coefficients, outer_products


def _shrink(covariances: np.ndarray, n_times: int) -> np.ndarray:
    """Apply ``sklearn.covariance.oas`` to all trials at once, and without its matrix inverse."""
    n_channels = covariances.shape[-1]
    variance = np.einsum("...ii", covariances)[..., None, None] / n_channels
    if not (variance > 0).all():
        raise ValueError("The EEG is flat in all channels of some trial. Leave that trial out.")
    square = np.mean(covariances**2, axis=(-2, -1), keepdims=True)
    numerator = square + variance**2
    denominator = (n_times + 1) * (square - variance**2 / n_channels)
    shrinkage = numerator / np.maximum(denominator, numerator)
    return (1 - shrinkage) * covariances + shrinkage * variance * np.eye(n_channels)


def shrunk_covariances(data: np.ndarray, bins: np.ndarray | None = None) -> np.ndarray:
    """Return the OAS covariances of the last two axes, of all frequencies or of some bins."""
    data, n_times = np.asarray(data, dtype=float), data.shape[-1]
    if bins is not None:
        return _shrink(outer_products(fourier_coefficients(data, bins, n_times)), n_times)
    centred = data - data.mean(axis=-1, keepdims=True)
    return _shrink(centred @ centred.swapaxes(-1, -2) / n_times, n_times)


class EEGCovariances(SpatialFeatures):
    """The covariance of the EEG channels in each trial, optionally within one frequency band.

    The result has shape (n_trials, n_channels, n_channels), in V². Pass it on to
    :class:`TangentVectors` or to any pyRiemann estimator. The matrices are shrunk by the oracle
    approximating rule (OAS), so they are positive definite even after an average reference.

    Parameters
    ----------
    band : (float, float), optional
        The band in hertz. It is taken from the Fourier transform of the window, so no filtered
        copy of the trials is made. By default all frequencies count.
    window : (float, float), optional
        Seconds from the onset. By default the whole trial.

    Examples
    --------
    >>> from skbimod import EEGCovariances
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=10, n_eeg_channels=8, random_state=0)
    >>> EEGCovariances(band=(8, 13), window=(0.5, 3)).fit_transform(X).shape
    (10, 8, 8)
    """

    learns_nothing = True

    def __init__(self, band: Window | None = None, window: Window | None = None) -> None:
        self.band = band
        self.window = window

    def _bins(self, span: Signals) -> np.ndarray | None:
        if self.band is None:
            return None
        low, high = check_band(self.band, span)
        if not len(bins := band_bins(span.sfreq, (low, high), span.shape[2])):
            raise ValueError(
                f"A window of {span.tstop - span.tmin:.3g} s cannot resolve the band {self.band} "
                f"Hz. Use a wider band, or a window of {1 / (high - low):.3g} s or more."
            )
        return bins

    def prepare(self, signals: Signals) -> None:
        self._bins(self._in_window(signals))

    def measure(self, signals: Signals) -> np.ndarray:
        def covariances(trials: Signals) -> np.ndarray:
            span = self._in_window(trials)
            return span.map(partial(shrunk_covariances, bins=self._bins(span)))

        return once(signals, self, covariances)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Let a pipeline set the output of its later steps. This step still returns matrices.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            The kind of table that the later steps return.

        Returns
        -------
        self
            The transformer.
        """
        return self

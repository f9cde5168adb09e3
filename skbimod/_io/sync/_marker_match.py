"""``MarkerMatch``: paired markers, and the line between two clocks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class MarkerMatch:
    """The markers that two devices share, and the line that joins their clocks.

    :func:`match_markers` returns it. The line is
    ``fnirs_time = offset + (1 + drift_ppm / 1e6) * eeg_time``.

    Parameters
    ----------
    pairs : ndarray of shape (n_pairs, 2)
        Indices into the EEG and the fNIRS markers as they were given, in order of time.
    offset : float
        The fNIRS time at EEG time 0, in seconds.
    drift_ppm : float
        How much faster the fNIRS clock runs, in parts per million.
    eeg_onsets, fnirs_onsets : ndarray of shape (n_markers,)
        The onsets as they were given, paired or not.

    Examples
    --------
    >>> from skbimod import match_markers
    >>> match = match_markers([0, 9, 21], "aba", [30, 39, 51], "aba")
    >>> match.to_fnirs([100.0])
    array([130.])
    """

    pairs: np.ndarray
    offset: float
    drift_ppm: float
    eeg_onsets: np.ndarray
    fnirs_onsets: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """Each paired fNIRS onset minus its fitted time, in seconds, shape (n_pairs,)."""
        eeg, fnirs = self.pairs.T
        return self.fnirs_onsets[fnirs] - self.to_fnirs(self.eeg_onsets[eeg])

    def to_fnirs(self, times: ArrayLike) -> np.ndarray:
        """Convert EEG times to the fNIRS clock.

        Parameters
        ----------
        times : array-like
            Seconds on the EEG clock.

        Returns
        -------
        ndarray
            Seconds on the fNIRS clock.
        """
        return self.offset + (1 + self.drift_ppm / 1e6) * np.asarray(times, dtype=float)

    def to_eeg(self, times: ArrayLike) -> np.ndarray:
        """Convert fNIRS times to the EEG clock.

        Parameters
        ----------
        times : array-like
            Seconds on the fNIRS clock.

        Returns
        -------
        ndarray
            Seconds on the EEG clock.
        """
        return (np.asarray(times, dtype=float) - self.offset) / (1 + self.drift_ppm / 1e6)

    def __repr__(self) -> str:
        return f"<MarkerMatch | {self._in_words()}>"

    def _in_words(self) -> str:
        return (
            f"{len(self.pairs)} pairs of {len(self.eeg_onsets)} EEG and {len(self.fnirs_onsets)} "
            f"fNIRS markers, offset {self.offset:.3f} s, drift {round(self.drift_ppm)} ppm, "
            f"largest residual {np.abs(self.residuals).max(initial=0) * 1e3:.0f} ms"
        )

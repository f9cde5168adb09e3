"""``match_markers``: which marker of one device is which of the other."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._trials import NAMES, listing
from ..events import marker_key
from ._search import Aligner, Alignment, MarkerSeries, fit_line
from ._validate import align

TOLERANCE = 0.5
MAX_MARKERS = 100_000
_BOUNCE = 0.1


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
        """Each paired fNIRS onset less its fitted time, in seconds, shape (n_pairs,)."""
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


def first_of_doubles(times: np.ndarray, codes: np.ndarray, tolerance: float) -> np.ndarray:
    """Give each of the sorted markers the index of the one that it repeats, or else its own."""
    if len(times) > 2:  # in a rapid design, close markers are trials
        tolerance = min(tolerance, max(np.quantile(np.diff(times), 0.8) / 4, 0.01))
    order = np.argsort(codes, kind="stable")
    fresh = np.ones(len(times), dtype=bool)
    fresh[1:] = (np.diff(times[order]) > tolerance) | (np.diff(codes[order]) != 0)
    firsts = np.empty(len(times), dtype=np.intp)
    firsts[order] = order[fresh][np.cumsum(fresh) - 1]
    return firsts


def _check_markers(
    modality: str, onsets: ArrayLike, labels: ArrayLike
) -> tuple[np.ndarray, list[str]]:
    times = np.array(onsets, dtype=float)
    names = np.asarray(list(labels) if isinstance(labels, str) else labels, dtype=object)
    if times.ndim != 1 or names.shape != times.shape:
        raise ValueError(
            f"{modality}_onsets and {modality}_labels must be flat and of one length; got shapes "
            f"{times.shape} and {names.shape}."
        )
    if not np.isfinite(times).all():
        raise ValueError(f"{modality}_onsets holds NaN or infinite values. Leave them out.")
    if not 0 < len(times) <= MAX_MARKERS:
        raise ValueError(
            f"The {NAMES[modality]} has {len(times):,} markers; matching takes 1 to "
            f"{MAX_MARKERS:,}."
        )
    return times, [marker_key(name) for name in names]


class _Side:
    """One device's markers in order of time, and which of them repeat another."""

    def __init__(self, onsets: np.ndarray, codes: np.ndarray, tolerance: float) -> None:
        self.order = np.argsort(onsets, kind="stable")
        self.times, self.codes = onsets[self.order], codes[self.order]
        self.firsts = first_of_doubles(self.times, self.codes, tolerance)
        self.distinct = np.unique(self.firsts)

    def series(self, rows: np.ndarray) -> MarkerSeries:
        return MarkerSeries(self.times[rows], self.codes[rows])

    def delays(self, rows: np.ndarray) -> np.ndarray:
        """Return the time from each of these markers to its last repeat."""
        delays = np.zeros(len(self.times))
        np.maximum.at(delays, self.firsts, self.times - self.times[self.firsts])
        return delays[rows]


def _resolve_doubles(eeg: _Side, fnirs: _Side, best: Alignment, gate: float) -> np.ndarray:
    """Return the final pairs, as rows of the sorted markers.

    ``best`` pairs the first of each double. Where a distinct repeat fits better, either
    could be the real one, so neither is paired. Where only the repeat fits, it is.
    """
    pairs = np.column_stack([eeg.distinct[best.pairs[:, 0]], fnirs.distinct[best.pairs[:, 1]]])
    sides, errors = (eeg, fnirs), best.residuals
    delays = eeg.delays(pairs[:, 0]), fnirs.delays(pairs[:, 1])
    held = (np.abs(errors) <= gate) | (delays[0] + delays[1] == 0)
    left = [
        np.flatnonzero(~np.isin(side.firsts, rows))
        for side, rows in zip(sides, pairs[held].T, strict=True)
    ]
    doubtful = np.zeros(len(pairs), dtype=bool)
    for delay, sign in zip(delays, (-1, 1), strict=True):
        doubtful |= (delay > _BOUNCE) & (np.abs(errors + sign * delay) < np.abs(errors))
    pairs = pairs[held & ~doubtful]
    if len(left[0]) and len(left[1]):
        aligner = Aligner(eeg.series(left[0]), fnirs.series(left[1]))
        late = aligner.pair(best.offset, best.drift, gate, np.arange(len(left[0])))
        late = np.column_stack([left[0][late[:, 0]], left[1][late[:, 1]]])
        late = late[np.unique(eeg.firsts[late[:, 0]], return_index=True)[1]]
        pairs = np.concatenate([pairs, late])
    return pairs[np.argsort(pairs[:, 0])]


def check_clock_options(offset: Any, tolerance: Any) -> None:
    """Refuse an offset or a tolerance that is not seconds."""
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < np.inf:
        raise ValueError(f"tolerance must be positive seconds; got {tolerance!r}.")
    if offset is not None and not (isinstance(offset, Real) and np.isfinite(float(offset))):
        raise ValueError(f"offset must be seconds or None; got {offset!r}.")


def match_markers(
    eeg_onsets: ArrayLike,
    eeg_labels: ArrayLike,
    fnirs_onsets: ArrayLike,
    fnirs_labels: ArrayLike,
    *,
    offset: float | None = None,
    tolerance: float = TOLERANCE,
) -> MarkerMatch:
    """Pair the markers of two devices by label and interval, and fit their clocks.

    Either device may have lost, doubled or gained markers. Of a doubled marker, the first is
    paired, or neither if the second is over 0.1 s later and fits better. If two lists agree from
    end to end, they are taken to be complete.

    Parameters
    ----------
    eeg_onsets : array-like of shape (n_eeg_markers,)
        Seconds on the EEG clock, in any order.
    eeg_labels : array-like of shape (n_eeg_markers,)
        What each marker stands for. ``1``, ``"1.0"`` and ``"Stimulus/S  1"`` are one label.
    fnirs_onsets : array-like of shape (n_fnirs_markers,)
        Seconds on the fNIRS clock.
    fnirs_labels : array-like of shape (n_fnirs_markers,)
        In the same terms as ``eeg_labels``.
    offset : float, optional
        The fNIRS time at EEG time 0, to within a second or half the interval between markers.
        It settles an ambiguous match; the exact offset is still fitted.
    tolerance : float, default=0.5
        How many seconds a marker may lie from the fitted line. Precise markers are held to a
        tighter limit, four times their own scatter.

    Returns
    -------
    MarkerMatch
        The pairs and the clock fit.

    Raises
    ------
    ValueError
        If no match fits, or more than one.

    Examples
    --------
    The fNIRS was started 30 s earlier, and missed the second marker:

    >>> from skbimod import match_markers
    >>> match = match_markers(
    ...     [2, 11, 23, 31, 45, 52], ["left", "right", "right", "left", "right", "left"],
    ...     [32, 53, 61, 75, 82], ["left", "right", "left", "right", "left"],
    ... )
    >>> match
    <MarkerMatch | 5 pairs of 6 EEG and 5 fNIRS markers, offset 30.000 s, drift 0 ppm, ...>
    >>> match.pairs[:, 0]
    array([0, 2, 3, 4, 5])
    >>> float(match.to_fnirs(11))
    41.0
    """
    check_clock_options(offset, tolerance)
    eeg_times, eeg_keys = _check_markers("eeg", eeg_onsets, eeg_labels)
    fnirs_times, fnirs_keys = _check_markers("fnirs", fnirs_onsets, fnirs_labels)
    if not set(eeg_keys) & set(fnirs_keys):
        raise ValueError(
            f"The markers do not match: the EEG has the labels {listing(sorted(set(eeg_keys)))} "
            f"and the fNIRS {listing(sorted(set(fnirs_keys)))}. Use the same labels for both."
        )
    codes = pd.factorize(np.array(eeg_keys + fnirs_keys))[0]
    eeg = _Side(eeg_times, codes[: len(eeg_times)], tolerance)
    fnirs = _Side(fnirs_times, codes[len(eeg_times) :], tolerance)
    best, gate = align(eeg.series(eeg.distinct), fnirs.series(fnirs.distinct), offset, tolerance)
    rows = _resolve_doubles(eeg, fnirs, best, gate)
    pairs = np.column_stack([eeg.order[rows[:, 0]], fnirs.order[rows[:, 1]]])
    fitted, drift = fit_line(eeg_times[pairs[:, 0]], fnirs_times[pairs[:, 1]])
    return MarkerMatch(pairs, fitted, drift * 1e6, eeg_times, fnirs_times)

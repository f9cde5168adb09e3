"""``match_markers``: find which marker of one device is which of the other."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._trials import listing
from ..events import marker_key
from ._clocks import check_count, match_stretches
from ._marker_match import MarkerMatch
from ._markers import Breaks

TOLERANCE = 0.5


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
    check_count(modality, len(times))
    return times, [marker_key(name) for name in names]


def check_clock_options(offset: Any, tolerance: Any) -> None:
    """Refuse an offset or a tolerance that is not seconds."""
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < np.inf:
        raise ValueError(f"`tolerance` must be a positive number of seconds; got {tolerance!r}.")
    if offset is not None and not (isinstance(offset, Real) and np.isfinite(float(offset))):
        raise ValueError(f"`offset` must be a number of seconds or None; got {offset!r}.")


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
    end to end, they are taken to be complete, with a warning if they would also fit when shifted.
    If one clock jumps, the longest stretch without a jump is returned, with a warning.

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
        It settles an ambiguous match. The exact offset is still fitted.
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
    matched = match_stretches(
        (eeg_times, fnirs_times),
        np.split(codes, [len(eeg_times)]),
        [Breaks()] * 2,
        offset,
        tolerance,
    )
    if matched.doubt:
        warnings.warn(matched.doubt.detail, stacklevel=2)
    longest = max(matched.stretches, key=lambda stretch: len(stretch.match.pairs))
    if longest.meets_jump:
        first, last = longest.times[[0, -1]]
        warnings.warn(
            f"One clock seems to jump, so this match holds only from {first:.1f} to {last:.1f} s "
            "on the EEG clock. pair_recordings fits each side of a jump separately.",
            stacklevel=2,
        )
    return longest.match

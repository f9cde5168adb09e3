"""``match_markers``: which marker of one device is which of the other."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import binom

from .._trials import NAMES, listing
from ._alignments import Aligner, Alignment, Train, fit_line
from ._markers import marker_key

TOLERANCE = 0.5
MAX_MARKERS = 100_000
_MIN_GATE = 0.05
_BOUNCE = 0.1
_SAME_SESSION = (
    "Check that the two recordings are of the same run, and that each label stands for the same "
    "event on both devices."
)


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
        return f"<MarkerMatch | {self._summary()}>"

    def _summary(self) -> str:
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


def _gate(alignment: Alignment, tolerance: float) -> float:
    """Give the largest residual that the scatter of an alignment explains, about 4 SD."""
    if len(alignment) < 6:
        return tolerance
    scatter = np.quantile(np.abs(alignment.residuals), 0.8)
    return min(tolerance, max(_MIN_GATE, (3.2 + 8 / len(alignment)) * scatter))


def _by_chance(best: Alignment, eeg: Train, fnirs: Train, gate: float) -> float:
    """Estimate how many alignments this good two unrelated, irregular trains would have."""
    short, long = sorted((eeg, fnirs), key=lambda train: len(train.times))
    partners = np.bincount(long.codes, minlength=short.codes.max() + 1)[short.codes].mean()
    hit = min(1.0, 2 * gate * partners / max(np.ptp(long.times), gate))
    return partners * binom.sf(len(best) - 2, len(short.times) - 1, hit)


def _check_fit(best: Alignment, eeg: Train, fnirs: Train, gate: float, guided: bool) -> None:
    """Refuse an alignment that recordings of different sessions could have."""
    counts = len(eeg.times), len(fnirs.times)
    if best.conflicts > len(best) // 12:
        raise ValueError(
            f"The markers do not match: at best {len(best)} agree, and {best.conflicts} coincide "
            f"in time but differ in label. {_SAME_SESSION}"
        )
    chance = 0.0 if guided else _by_chance(best, eeg, fnirs, gate)
    if len(best) < 0.5 * min(counts) or chance > 0.01:
        raise ValueError(
            f"The markers do not match: at best {len(best)} of {counts[0]} EEG and {counts[1]} "
            f"fNIRS markers agree to within {gate:.2g} s. {_SAME_SESSION} If the markers are "
            "few, give offset; if they are imprecise, raise tolerance."
        )
    # The end of one session often resembles the start of another.
    outside = min(n - 1 - np.ptp(rows) for n, rows in zip(counts, best.pairs.T, strict=True))
    if not guided and len(best) < 24 and outside > 0.3 * len(best):
        raise ValueError(
            f"The markers do not match: only a stretch of {len(best)} agrees, of {counts[0]} EEG "
            f"and {counts[1]} fNIRS markers. {_SAME_SESSION} If they overlap only in part, give "
            f"offset (this stretch has {best.offset:.2f} s)."
        )


def _rivals(best: Alignment, others: list[Alignment]) -> list[Alignment]:
    """List the other alignments that a few more lost markers would explain as well."""
    return [
        other
        for other in others
        if len(other) > 1
        and (
            other.score >= best.score - 2
            or (
                len(other) >= 0.7 * len(best)
                and other.conflicts <= best.conflicts + len(best) / 200
            )
        )
        and not other.repeats(best)
    ]


def _align(
    eeg: Train, fnirs: Train, offset: float | None, tolerance: float
) -> tuple[Alignment, float]:
    """Find the one alignment that fits, and the largest residual to allow it."""
    aligner = Aligner(eeg, fnirs)
    spacing = np.median(np.diff(eeg.times)) if len(eeg.times) > 1 else 0.0
    reach = max(2 * tolerance, spacing / 2)
    found = aligner.search(tolerance, offset, reach)
    if not found:
        raise ValueError(
            f"The markers do not match at any offset within {reach:.2g} s of offset={offset:g}. "
            "The offset is the fNIRS time at EEG time 0; correct it, or leave it out."
        )
    # Precise markers tell alignments apart that all pass the tolerance.
    most = max(len(alignment) for alignment in found)
    gate = min(_gate(a, tolerance) for a in found if len(a) >= 0.8 * most)
    whole = [a for a in found if len(a) == len(eeg.times) == len(fnirs.times)]
    if whole and _gate(whole[0], tolerance) <= 3 * gate:
        return whole[0], _gate(whole[0], tolerance)
    found = [aligner.settle(a.offset, a.drift, gate) for a in found]
    best = max(found, key=lambda alignment: alignment.score)
    longest = max(found, key=len)
    _check_fit(
        best if 2 * len(best) > len(longest) else longest, eeg, fnirs, gate, offset is not None
    )
    if rivals := _rivals(best, found):
        offsets = sorted({round(a.offset, 1) for a in [best, *rivals]})
        raise ValueError(
            f"The match is ambiguous: the markers fit about equally at offsets of "
            f"{listing(offsets, 5)} s, as when evenly spaced trials repeat a pattern and a marker "
            "is missing. Give offset, the fNIRS time at EEG time 0, to within a second."
        )
    return best, gate


def _choose_among_doubles(
    pairs: np.ndarray, residuals: np.ndarray, times: list[np.ndarray], firsts: list[np.ndarray]
) -> np.ndarray:
    """Mark the pairs to keep: not those in which a distinct, later repeat fits better."""
    keep = np.ones(len(pairs), dtype=bool)
    for side, sign in enumerate((-1, 1)):
        delays = np.zeros(len(times[side]))
        np.maximum.at(delays, firsts[side], times[side] - times[side][firsts[side]])
        delay = delays[pairs[:, side]]
        keep &= (delay <= _BOUNCE) | (np.abs(residuals) <= np.abs(residuals + sign * delay))
    return keep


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
    paired. If two lists agree from end to end, they are taken to be complete.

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
    if not isinstance(tolerance, Real) or not 0 < tolerance < np.inf:
        raise ValueError(f"tolerance must be positive seconds; got {tolerance!r}.")
    if offset is not None and not (isinstance(offset, Real) and np.isfinite(offset)):
        raise ValueError(f"offset must be seconds or None; got {offset!r}.")
    eeg_times, eeg_keys = _check_markers("eeg", eeg_onsets, eeg_labels)
    fnirs_times, fnirs_keys = _check_markers("fnirs", fnirs_onsets, fnirs_labels)
    if not set(eeg_keys) & set(fnirs_keys):
        raise ValueError(
            f"The markers do not match: the EEG has the labels {listing(sorted(set(eeg_keys)))} "
            f"and the fNIRS {listing(sorted(set(fnirs_keys)))}. Use the same labels for both."
        )
    all_codes = np.split(pd.factorize(np.array(eeg_keys + fnirs_keys))[0], [len(eeg_keys)])
    orders, times, firsts, kept, trains = [], [], [], [], []
    for given, codes in zip((eeg_times, fnirs_times), all_codes, strict=True):
        order = np.argsort(given, kind="stable")
        orders.append(order)
        times.append(given[order])
        firsts.append(first_of_doubles(given[order], codes[order], tolerance))
        kept.append(np.unique(firsts[-1]))
        trains.append(Train(given[order][kept[-1]], codes[order][kept[-1]]))

    best, _ = _align(trains[0], trains[1], offset, tolerance)
    pairs = np.column_stack([kept[side][best.pairs[:, side]] for side in (0, 1)])
    if (sure := _choose_among_doubles(pairs, best.residuals, times, firsts)).any():
        pairs = pairs[sure]
    pairs = np.column_stack([orders[side][pairs[:, side]] for side in (0, 1)])
    fitted, drift = fit_line(eeg_times[pairs[:, 0]], fnirs_times[pairs[:, 1]])
    return MarkerMatch(pairs, fitted, drift * 1e6, eeg_times, fnirs_times)

"""Markers that a device recorded twice, as when a trigger line bounces."""

import numpy as np

from ._search import Aligner, MarkerSeries, fit_line

_BOUNCE = 0.1


def first_of_doubles(times: np.ndarray, codes: np.ndarray, tolerance: float) -> np.ndarray:
    """For each sorted marker, return the index of the one that it repeats, or else its own."""
    if len(times) > 2:  # in a rapid design, close markers are trials
        tolerance = min(tolerance, max(np.quantile(np.diff(times), 0.8) / 4, 0.01))
    order = np.argsort(codes, kind="stable")
    fresh = np.ones(len(times), dtype=bool)
    fresh[1:] = (np.diff(times[order]) > tolerance) | (np.diff(codes[order]) != 0)
    firsts = np.empty(len(times), dtype=np.intp)
    firsts[order] = order[fresh][np.cumsum(fresh) - 1]
    return firsts


class SortedMarkers:
    """One device's markers in order of time, and which of them repeat another."""

    def __init__(self, onsets: np.ndarray, codes: np.ndarray, tolerance: float) -> None:
        self.order = np.argsort(onsets, kind="stable")
        self.times, self.codes = onsets[self.order], codes[self.order]
        self.firsts = first_of_doubles(self.times, self.codes, tolerance)
        self.distinct = np.unique(self.firsts)

    def series(self, rows: np.ndarray) -> MarkerSeries:
        """Return some of the markers."""
        return MarkerSeries(self.times[rows], self.codes[rows])

    def delays(self, rows: np.ndarray) -> np.ndarray:
        """Return the time from each of these markers to its last repeat."""
        delays = np.zeros(len(self.times))
        np.maximum.at(delays, self.firsts, self.times - self.times[self.firsts])
        return delays[rows]


def resolve_doubles(
    eeg: SortedMarkers, fnirs: SortedMarkers, found: np.ndarray, gate: float
) -> np.ndarray:
    """Return the final pairs, as rows of the sorted markers.

    ``found`` pairs the first of each double. Where a distinct repeat fits better, either
    could be the real one, so neither is paired. Where only the repeat fits, it is.
    """
    pairs = np.column_stack([eeg.distinct[found[:, 0]], fnirs.distinct[found[:, 1]]])
    ours, theirs = eeg.times[pairs[:, 0]], fnirs.times[pairs[:, 1]]
    offset, drift = fit_line(ours, theirs)
    sides, errors = (eeg, fnirs), theirs - offset - (1 + drift) * ours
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
        late = aligner.pair(offset, drift, gate, np.arange(len(left[0])))
        late = np.column_stack([left[0][late[:, 0]], left[1][late[:, 1]]])
        late = late[
            (eeg.firsts[late[:, 0]] != late[:, 0]) | (fnirs.firsts[late[:, 1]] != late[:, 1])
        ]
        late = late[np.unique(eeg.firsts[late[:, 0]], return_index=True)[1]]
        pairs = np.concatenate([pairs, late])
    return pairs[np.argsort(pairs[:, 0])]

"""The search for straight lines that map one list of markers onto another.

The gate is the largest distance from a line, in seconds, at which two markers are paired.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._nearest import nearest

# Quartz clocks differ by up to 100 ppm, but a rate that a file rounds, such as 10.17 Hz, adds
# several hundred. A line that needs five times the usual drift is a wrong match.
USUAL_DRIFT, _MAX_DRIFT = 1e-3, 5e-3
# A seed is a lag that a window of markers agrees on. The window is long enough to outvote chance
# and too short for drift to blur it. The other three numbers only bound the work.
_SEED_MARKERS = 24
_SEED_WINDOWS, _SEEDS_PER_WINDOW, _MAX_SEEDS = 5, 8, 40
# Two markers show no scatter, so they are given that of one fNIRS sample, in seconds.
_USUAL_NOISE = 0.1
# A marker this many gates from its place is a near miss, and not an unrelated one.
NEAR_MISS = 4
# While a line grows, its markers are taken to scatter by this fraction of the gate.
GATE_IN_SDS = 5
# Under a true alignment, a marker almost never coincides with one of another label.
_CONFLICT_COST = 3


class MarkerSeries(NamedTuple):
    """Markers in order of time, with a number for each label."""

    times: np.ndarray
    codes: np.ndarray
    breaks: np.ndarray = np.empty(0)  # the marked times at which the clock may jump

    @property
    def segments(self) -> np.ndarray:
        """The number of marked breaks before each marker."""
        return np.searchsorted(self.breaks, self.times, side="right")

    def until_break(self, row: int) -> float:
        """Return the seconds from a marker to the next marked break."""
        return float(np.r_[self.breaks, np.inf][self.segments[row]] - self.times[row])

    def rows(self, first: int, stop: int) -> "MarkerSeries":
        """Return a part of the series."""
        return MarkerSeries(self.times[first:stop], self.codes[first:stop], self.breaks)

    def mirrored(self) -> "MarkerSeries":
        """Return the series with time reversed."""
        return MarkerSeries(-self.times[::-1], self.codes[::-1], -self.breaks[::-1])


def times_of(
    eeg: MarkerSeries, fnirs: MarkerSeries, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the EEG and the fNIRS time of each pair."""
    return eeg.times[pairs[:, 0]], fnirs.times[pairs[:, 1]]


class Seed(NamedTuple):
    """A lag, and how many of the EEG markers in ``rows`` have a partner at it."""

    votes: int
    lag: float
    rows: slice


@dataclass(frozen=True, eq=False)
class Alignment:
    """The line ``fnirs = offset + (1 + drift) * eeg``, and the markers that it pairs."""

    offset: float
    drift: float
    pairs: np.ndarray
    residuals: np.ndarray
    conflicts: int  # unpaired markers that coincide but differ in label
    misses: int  # unpaired markers that agree in label and nearly in time

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def score(self) -> int:
        """The pairs, less a penalty for markers that coincide but differ in label."""
        return len(self) - _CONFLICT_COST * self.conflicts

    def repeats(self, other: "Alignment") -> bool:
        """Tell whether the two mostly pair the same markers."""
        ours, theirs = (a.pairs[:, 0] * 2**32 + a.pairs[:, 1] for a in (self, other))
        return 2 * np.isin(ours, theirs).sum() >= min(len(self), len(other))


def quantile(values: np.ndarray, share: float) -> float:
    """Return ``np.quantile``. A search asks thousands of times, and this is 10 times as fast."""
    ordered, place = np.sort(values), share * (len(values) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    return float(low + (high - low) * (place % 1))


def fit_line(eeg: np.ndarray, fnirs: np.ndarray, noise: float | None = None) -> tuple[float, float]:
    """Fit offset and drift; a drift that the markers are too noisy to show is shrunk to zero."""
    lags = fnirs - eeg
    lag, middle = lags.sum() / len(eeg), eeg.sum() / len(eeg)
    centred = eeg - middle
    spread, covariance = centred @ centred, centred @ (lags - lag)
    drift = 0.0
    if spread > 0:
        if noise is None:
            errors = lags - lag - centred * covariance / spread
            noise = np.sqrt(errors @ errors / (len(eeg) - 2)) if len(eeg) > 2 else _USUAL_NOISE
        drift = covariance / (spread + (noise / USUAL_DRIFT) ** 2)
    drift = float(min(max(drift, -_MAX_DRIFT), _MAX_DRIFT))
    return float(lag - drift * middle), drift


class Aligner:
    """Proposes and refines alignments of two series of markers."""

    def __init__(self, eeg: MarkerSeries, fnirs: MarkerSeries) -> None:
        self.eeg, self.fnirs = eeg, fnirs
        # Each label gets its own stretch of one axis, so that one search serves all labels.
        self._stride = 4 * (np.ptp(eeg.times) + np.ptp(fnirs.times)) + 1e3
        keys = fnirs.times + self._stride * fnirs.codes
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def pair(self, offset: float, drift: float, gate: float, rows: np.ndarray) -> np.ndarray:
        """Pair these EEG markers, one to one, with the nearest fNIRS marker of their label."""
        expected = offset + (1 + drift) * self.eeg.times[rows]
        partners = self._order[nearest(self._keys, expected + self._stride * self.eeg.codes[rows])]
        errors = np.abs(self.fnirs.times[partners] - expected)
        close = np.flatnonzero(
            (errors <= gate) & (self.fnirs.codes[partners] == self.eeg.codes[rows])
        )
        if len(set(partners[close].tolist())) < len(close):  # the nearer one keeps the partner
            close = close[np.argsort(errors[close], kind="stable")]
            close = np.sort(close[np.unique(partners[close], return_index=True)[1]])
        return np.column_stack([rows[close], partners[close]])

    def settle(self, offset: float, drift: float, gate: float) -> Alignment:
        """Pair all markers under a line, refit it, and pair them again."""
        rows = np.arange(len(self.eeg.times))
        pairs = self.pair(offset, drift, gate, rows)
        for _ in range(3):  # the pairs hardly ever change after the second fit
            if not len(pairs):
                break
            offset, drift = fit_line(*times_of(self.eeg, self.fnirs, pairs))
            before, pairs = pairs, self.pair(offset, drift, gate, rows)
            if np.array_equal(before, pairs):
                break
        expected = offset + (1 + drift) * self.eeg.times
        residuals = self.fnirs.times[pairs[:, 1]] - expected[pairs[:, 0]]
        lone = np.delete(rows, pairs[:, 0])
        free = np.delete(np.arange(len(self.fnirs.times)), pairs[:, 1])
        if not len(free):
            return Alignment(offset, drift, pairs, residuals, 0, 0)
        partners = free[nearest(self.fnirs.times[free], expected[lone])]
        errors = np.abs(self.fnirs.times[partners] - expected[lone])
        same = self.eeg.codes[lone] == self.fnirs.codes[partners]
        conflicts, misses = (
            (~same & (errors <= gate)).sum(),
            (same & (errors <= NEAR_MISS * gate)).sum(),
        )
        return Alignment(offset, drift, pairs, residuals, int(conflicts), int(misses))

    def _grow(self, offset: float, first: int, last: int, gate: float) -> Alignment:
        """Extend an offset that holds for some EEG markers to all, learning the drift."""
        n_markers, drift = len(self.eeg.times), 0.0
        noise = gate / GATE_IN_SDS
        while True:
            pairs = self.pair(offset, drift, gate, np.arange(first, last))
            if len(pairs):
                offset, drift = fit_line(*times_of(self.eeg, self.fnirs, pairs), noise=noise)
            if last - first == n_markers:
                return self.settle(offset, drift, gate)
            width = last - first
            first, last = max(first - width, 0), min(last + width, n_markers)

    def seeds(
        self, rows: slice, gate: float, bounds: tuple[float, float] = (-np.inf, np.inf)
    ) -> list[Seed]:
        """Find the lags that most markers of a window agree on."""
        times, codes = self.eeg.times[rows], self.eeg.codes[rows]
        lags = (self.fnirs.times - times[:, None])[self.fnirs.codes == codes[:, None]]
        lags = np.sort(lags[(bounds[0] <= lags) & (lags <= bounds[1])])
        width = gate + USUAL_DRIFT * np.ptp(times) / 2
        ends = np.searchsorted(lags, lags + width, side="right")
        votes = ends - np.arange(len(lags))
        seeds: list[Seed] = []
        while len(seeds) < _SEEDS_PER_WINDOW and votes.any():
            best = votes.argmax()
            lag = float(lags[(best + ends[best]) // 2])
            seeds.append(Seed(int(votes[best]), lag, rows))
            # The next seed must not share a marker's vote with this one.
            votes[np.abs(lags + width / 2 - lag) <= 1.5 * width] = 0
        return seeds

    def search(self, gate: float, offset: float | None, reach: float) -> list[Alignment]:
        """List the promising alignments; given an offset, those within ``reach`` of it."""
        times = self.eeg.times
        size = min(_SEED_MARKERS, len(times))
        n_windows = min(_SEED_WINDOWS, -(-2 * len(times) // size) - 1)
        firsts = set(np.linspace(0, len(times) - size, n_windows).astype(int))
        # If the fNIRS covers a small part of a long EEG, the windows must not step over it.
        if len(times) > 3 * len(self.fnirs.times):
            firsts |= set(range(0, len(times) - size, max(len(self.fnirs.times) // 2, size // 2)))
        seeds = []
        for first in sorted(firsts):
            rows, bounds = slice(first, first + size), (-np.inf, np.inf)
            if offset is not None:
                slack = reach + USUAL_DRIFT * np.abs(times[rows]).max()
                bounds = (offset - slack, offset + slack)
            seeds += self.seeds(rows, gate, bounds)
        seeds.sort(key=lambda seed: -seed.votes)
        found: list[Alignment] = []
        for votes, lag, rows in seeds[:_MAX_SEEDS]:
            middle = times[rows].mean()
            known = any(abs(a.offset + a.drift * middle - lag) < gate / 2 for a in found)
            # Lost markers can cost the true lag over half of its votes, or three of a few.
            if not known and votes >= min(0.4 * seeds[0].votes, seeds[0].votes - 3):
                found.append(self._grow(lag, rows.start, rows.stop, gate))
        if len(times) == len(self.fnirs.times):
            found.append(self.settle(*fit_line(times, self.fnirs.times), gate))
        if offset is not None:
            found = [a for a in found if abs(a.offset - offset) <= reach]
        return [
            alignment for alignment in found if len(alignment) and abs(alignment.drift) < _MAX_DRIFT
        ]

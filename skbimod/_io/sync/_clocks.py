"""Fit the clocks of one run, with one line for each stretch between jumps.

A marker that a device recorded twice, as when a trigger line bounces, counts once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._trials import NAMES, LogEntry, listing
from ._ends import End, Spacing, find_ends
from ._marker_match import MarkerMatch
from ._markers import Breaks
from ._search import Aligner, MarkerSeries, fit_line, quantile
from ._stretches import Pairing, StretchFinder
from ._validate import ASK_FOR_OFFSET, Doubt

# A repeat within this many seconds is the same pulse, so either copy may be paired.
_BOUNCE = 0.1
# This bounds the time and memory of a search. It is a marker every second for over a day.
MAX_MARKERS = 100_000


def first_of_doubles(times: np.ndarray, codes: np.ndarray, tolerance: float) -> np.ndarray:
    """For each sorted marker, return the index of the one that it repeats, or else its own."""
    # In a rapid design, close markers are trials. A repeat is within a quarter of the usual
    # interval, which is taken from the longer ones, as half of all intervals may be repeats.
    if len(times) > 2:
        tolerance = min(tolerance, max(quantile(np.diff(times), 0.8) / 4, 0.01))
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


class Stretch(NamedTuple):
    """A span of a run in which neither clock jumps, with its pairs and its line."""

    match: MarkerMatch
    start: End
    stop: End

    @property
    def times(self) -> np.ndarray:
        """The EEG times of the pairs."""
        return self.match.eeg_onsets[self.match.pairs[:, 0]]

    @property
    def span(self) -> float:
        """The seconds from the first pair to the last."""
        return float(np.ptp(self.times))

    @property
    def meets_jump(self) -> bool:
        """Whether a clock jumps at either end, where no break is marked."""
        return bool(np.isfinite([self.start.jump, self.stop.jump]).any())

    def covers(self, times: np.ndarray) -> np.ndarray:
        """Mark the EEG times at which the line holds."""
        return (self.start.limit <= times) & (times <= self.stop.limit)


class Matched(NamedTuple):
    """The stretches of a run in order of time, the spacing of its trials, and any doubt."""

    stretches: list[Stretch]
    spacing: Spacing
    doubt: Doubt | None = None

    @property
    def n_pairs(self) -> int:
        """The number of pairs in all stretches."""
        return sum(len(stretch.match.pairs) for stretch in self.stretches)

    @property
    def scatter(self) -> float:
        """The standard deviation of the residuals, in seconds."""
        return float(np.concatenate([own.match.residuals for own in self.stretches]).std())

    def fits(self, offset: float, tolerance: float) -> bool:
        """Tell whether a stretch has about this offset, or all of them follow a jump."""
        lines = [stretch.match for stretch in self.stretches]
        jumped = self.stretches[0].start.limit > -np.inf
        return jumped or any(abs(line.offset - offset) <= 2 * tolerance for line in lines)

    def log(self, prefix: str = "", reason: str = "clock_fitted") -> list[LogEntry]:
        """Describe the line of each stretch, and warn of jumps and doubts."""
        log = [
            LogEntry("clock", "hybrid", "fitted", prefix + own.match._in_words(), reason=reason)
            for own in self.stretches
        ]
        if any(stretch.meets_jump for stretch in self.stretches):
            spans = listing(
                f"{own.times[0]:.1f} to {own.times[-1]:.1f} s" for own in self.stretches
            )
            detail = (
                "One clock seems to jump where no break is marked. The markers are trusted from "
                f"{spans} on the EEG clock. If you know where a recording was paused, annotate it "
                "there with 'BAD boundary', so that no filter crosses the pause."
            )
            log.append(LogEntry("warning", "hybrid", "clock", detail, reason="unmarked_jump"))
        if self.doubt:
            reason, detail = self.doubt
            log.append(LogEntry("warning", "hybrid", "clock", detail, reason=reason))
        return log


def _find_pairs(
    series: list[MarkerSeries], breaks: Sequence[Breaks], offset: float | None, tolerance: float
) -> Pairing:
    """Pair the markers, also trying the time axes as they were before data were cut out."""
    attempts = [series]
    if any(own.removed.any() for own in breaks):
        attempts.append([own.restore(markers) for own, markers in zip(breaks, series, strict=True)])
    found, refusals = [], []
    for eeg, fnirs in attempts:
        try:
            found.append(StretchFinder(eeg, fnirs, offset, tolerance).find())
        except ValueError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    return max(found, key=lambda pairing: sum(map(len, pairing.stretches)))


def match_stretches(
    onsets: Sequence[np.ndarray],
    codes: Sequence[np.ndarray],
    breaks: Sequence[Breaks],
    offset: float | None,
    tolerance: float,
) -> Matched:
    """Pair the markers on each side of every jump. Each sequence holds the EEG, then the fNIRS."""
    eeg, fnirs = (SortedMarkers(*side, tolerance) for side in zip(onsets, codes, strict=True))
    series = [
        side.series(side.distinct)._replace(breaks=own.times)
        for side, own in zip((eeg, fnirs), breaks, strict=True)
    ]
    found = _find_pairs(series, breaks, offset, tolerance)
    spacing, bounded = find_ends(series[0], series[1], found.stretches, found.gate, tolerance)
    stretches = []
    for pairs, start, stop in bounded:
        rows = resolve_doubles(eeg, fnirs, pairs, found.gate)
        times = eeg.times[rows[:, 0]]
        rows = rows[(start.limit <= times) & (times <= stop.limit)]
        if len(rows):
            pairs = np.column_stack([eeg.order[rows[:, 0]], fnirs.order[rows[:, 1]]])
            fitted, drift = fit_line(onsets[0][pairs[:, 0]], onsets[1][pairs[:, 1]])
            stretches.append(Stretch(MarkerMatch(pairs, fitted, drift * 1e6, *onsets), start, stop))
    if not stretches:
        raise ValueError(
            "The markers do not match: one clock seems to jump, and too few markers agree on "
            "either side of the jump. Split the recordings at the pause, and pass each part as a "
            f"run. If the markers repeat, also pass {ASK_FOR_OFFSET}."
        )
    return Matched(stretches, spacing, found.doubt)


def check_count(modality: str, n_markers: int) -> None:
    """Refuse to match no markers, or too many."""
    if not 0 < n_markers <= MAX_MARKERS:
        raise ValueError(
            f"The {NAMES[modality]} has {n_markers:,} markers, but matching needs 1 to "
            f"{MAX_MARKERS:,}."
        )

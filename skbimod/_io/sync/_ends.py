"""Find how far the line of each stretch can be trusted, and where a clock jumps unmarked."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._nearest import nearest
from ._evidence import count_shared, find_conflicts, keeps_beat, step_chances
from ._search import NEAR_MISS, MarkerSeries, quantile
from ._validate import is_regular

# Pairs next to a jump are dropped until the chance that all of them are coincidences is this low.
_MAX_CHANCE = 1e-3
# Only the first few markers after a stretch can tell whether its last pairs were cheap.
_NEXT_MARKERS = 4


class End(NamedTuple):
    """One end of a stretch, in seconds on the EEG clock."""

    limit: float  # the line holds up to here
    jump: float  # one clock may jump anywhere beyond this time, or infinite if none does

    def mirrored(self) -> "End":
        """Return the same end with time reversed."""
        return End(-self.limit, -self.jump)


class Spacing(NamedTuple):
    """The range of plausible intervals between trials, in seconds."""

    shortest: float
    longest: float

    @classmethod
    def of(cls, intervals: np.ndarray) -> "Spacing":
        """Estimate the range from the intervals between paired markers.

        Lost markers make long intervals, so more of those are ignored. A quarter is added on each
        side, as a few trials do not show the whole range.
        """
        if not len(intervals):
            return cls(0.0, np.inf)
        return cls(0.75 * quantile(intervals, 0.05), 1.25 * quantile(intervals, 0.9))


class _Limits(NamedTuple):
    spacing: Spacing
    gate: float
    tolerance: float


class _Tail:
    """The last pair of a stretch, and the markers between it and the next marked break."""

    def __init__(self, eeg: MarkerSeries, fnirs: MarkerSeries, pair: np.ndarray) -> None:
        self.time = float(eeg.times[pair[0]])
        self.room = min(eeg.until_break(pair[0]), fnirs.until_break(pair[1]))
        self.delays, self.codes = [], []
        for series, row in zip((eeg, fnirs), pair, strict=True):
            delays = series.times[row + 1 :] - series.times[row]
            self.delays.append(delays[delays < self.room])
            self.codes.append(series.codes[row + 1 :][delays < self.room])

    @property
    def is_empty(self) -> bool:
        return not any(map(len, self.delays))

    def shows_jump(self, spacing: Spacing, tolerance: float) -> bool:
        """Tell whether both devices go on marking trials, but at times that disagree."""
        shared = count_shared(*self.codes)
        if not shared:
            return False
        if np.array_equal(*self.codes) and np.abs(np.subtract(*self.delays)).max() <= tolerance:
            return False
        delays = np.concatenate(self.delays)
        in_step = (spacing.shortest <= delays) & (delays <= spacing.longest)
        return shared > 1 or bool(in_step.any())

    def only_lost_markers(self, paired: np.ndarray, gate: float) -> bool:
        """Tell whether the markers go on in the beat of the paired times, each on one device."""
        # Equal lists are explained better by one pause than by a loss on each device.
        if np.array_equal(*self.codes) or not keeps_beat(paired, gate):
            return False
        intervals = np.diff(paired)
        beat = intervals.sum() / np.rint(intervals / max(quantile(intervals, 0.25), gate)).sum()
        delays = np.concatenate(self.delays)
        beats = np.rint(delays / beat)
        return len(set(beats)) == len(beats) and bool((np.abs(delays - beats * beat) <= gate).all())

    def nearly_agrees(self, gate: float) -> bool:
        """Tell whether the jump is close to a whole number of trials, so that pairs are cheap."""
        ours, theirs = (delays[:_NEXT_MARKERS] for delays in self.delays)
        if not (len(ours) and len(theirs)):
            return False
        return np.abs(theirs[nearest(theirs, ours)] - ours).min() <= NEAR_MISS * gate


def _before_holes(
    eeg: MarkerSeries, fnirs: MarkerSeries, pairs: np.ndarray, limits: _Limits
) -> np.ndarray:
    """Drop the last pairs if they follow trials that both devices marked, but at other times."""
    times = eeg.times[pairs[:, 0]]
    if is_regular(times, limits.gate):  # after a jump, all markers keep the beat or none does
        return pairs
    holes = (np.diff(pairs, axis=0).min(axis=1) > 1) & (np.diff(times) > limits.spacing.longest)
    broken = np.zeros(len(holes), dtype=bool)
    for step in np.flatnonzero(holes):
        first, stop = pairs[step] + 1, pairs[step + 1]
        broken[step] = count_shared(eeg.codes[first[0] : stop[0]], fnirs.codes[first[1] : stop[1]])
    last = broken[-2:]
    if not last.any() or 4 * broken.sum() > len(broken) + 4:  # or both have strays throughout
        return pairs
    return pairs[: last.argmax() - len(last)]


def _before_rival_end(
    eeg: MarkerSeries, fnirs: MarkerSeries, pairs: np.ndarray, gate: float
) -> np.ndarray:
    """Drop the last pairs if more markers agree when both lists are counted from their ends."""
    counts = np.array([len(eeg.times), len(fnirs.times)])
    size = counts.min()
    agree = eeg.codes[-size:] == fnirs.codes[-size:]
    agree[:-1] &= np.abs(np.diff(fnirs.times[-size:] - eeg.times[-size:])) <= gate
    n_agree = np.cumprod(agree[::-1]).sum()
    safe = pairs[(pairs < counts - n_agree).all(axis=1)]
    same_pairing = np.ptp(counts - pairs[-1]) == 0
    if not len(safe) or same_pairing or n_agree <= len(pairs) - len(safe):
        return pairs
    conflicts = find_conflicts(eeg, fnirs, pairs[len(safe) - 1 :], gate)
    return safe if conflicts.any() or not keeps_beat(eeg.times[pairs[:, 0]], gate) else pairs


def _find_end(
    series: Sequence[MarkerSeries], pairs: np.ndarray, limits: _Limits, known_jump: bool
) -> tuple[int, End]:
    """Find the later end of a stretch, and count the pairs there that are not safe.

    An unmarked jump may lie anywhere after the last pair, and that pair may be a coincidence.
    """
    eeg, fnirs = series
    tail = _Tail(eeg, fnirs, pairs[-1])
    kept = pairs
    if not tail.is_empty:
        kept = _before_holes(eeg, fnirs, pairs, limits)
        kept = min(kept, _before_rival_end(eeg, fnirs, pairs, limits.gate), key=len)
    disagree = tail.shows_jump(limits.spacing, limits.tolerance)
    disagree = disagree and not tail.only_lost_markers(eeg.times[pairs[:, 0]], limits.gate)
    if not (known_jump or disagree or len(kept) < len(pairs)):
        return 0, End(tail.time + tail.room, np.inf)
    if _Tail(eeg, fnirs, kept[-1]).nearly_agrees(limits.gate):
        chances = np.cumprod(step_chances(eeg, fnirs, kept, limits.gate)[::-1])
        kept = kept[: len(kept) - (chances > _MAX_CHANCE).sum()]
    times = np.r_[-np.inf, eeg.times[kept[:, 0]]]
    return len(pairs) - len(kept) + 1, End(times[-2], times[-1])


def find_ends(
    eeg: MarkerSeries,
    fnirs: MarkerSeries,
    stretches: list[np.ndarray],
    gate: float,
    tolerance: float,
) -> tuple[Spacing, list[tuple[np.ndarray, End, End]]]:
    """Return the spacing of the trials, and the safe pairs and the two ends of each stretch."""
    intervals = np.concatenate([np.diff(eeg.times[pairs[:, 0]]) for pairs in stretches])
    limits = _Limits(Spacing.of(intervals), gate, tolerance)
    segments = [(eeg.segments[pairs[0, 0]], fnirs.segments[pairs[0, 1]]) for pairs in stretches]
    unmarked = [False, *(ours == theirs for ours, theirs in pairwise(segments)), False]
    # The start of a stretch is its end when time is reversed.
    mirrored = eeg.mirrored(), fnirs.mirrored()
    last_rows = np.array([len(eeg.times), len(fnirs.times)]) - 1
    bounded = []
    for pairs, (before, after) in zip(stretches, pairwise(unmarked), strict=True):
        backwards = (last_rows - pairs)[::-1]
        alone = _Tail(eeg, fnirs, pairs[0]).is_empty and _Tail(*mirrored, backwards[0]).is_empty
        if len(pairs) == 1 < len(stretches) and not alone:
            continue  # one pair among unpaired markers may be a coincidence
        n_first, start = _find_end(mirrored, backwards, limits, before)
        n_last, stop = _find_end((eeg, fnirs), pairs, limits, after)
        if n_first + n_last < len(pairs):
            bounded.append((pairs[n_first : len(pairs) - n_last], start.mirrored(), stop))
    return limits.spacing, bounded

"""Pair the markers of recordings whose clocks may jump, one stretch at a time."""

from typing import NamedTuple

import numpy as np

from ._evidence import (
    DRIFT_ERROR,
    log_chance,
    smallest_jump,
    step_chances,
    sudden_steps,
    unbroken_run,
)
from ._search import GATE_IN_SDS, Aligner, MarkerSeries, fit_line, times_of
from ._validate import PERIODIC, RIVAL_SHARE, Doubt, align, gate_of, reach_of

# A stretch may be short, so its seeds come from more and shorter windows than those of a run.
_SEED_MARKERS, _SEED_WINDOWS, _MAX_SEEDS = 8, 12, 24
# These only bound the work: the refits of one line, and the searches between stretches.
_MAX_GROWTH, _MAX_SEARCHES = 12, 200
# How likely a coincidence may be: for a stretch, for all stretches of recordings that no single
# line fits, and for the pairs that continue a line after a marked break.
_MAX_CHANCE, _MAX_CHANCE_OF_ALL, _MAX_CHANCE_AFTER_BREAK = 5e-3, 1e-6, 0.1


class Pairing(NamedTuple):
    """The pairs of each stretch, the largest residual allowed, and any doubt about the match."""

    stretches: list[np.ndarray]
    gate: float
    doubt: Doubt | None = None


class StretchFinder:
    """Finds the runs of pairs that each follow one straight line."""

    def __init__(
        self, eeg: MarkerSeries, fnirs: MarkerSeries, offset: float | None, tolerance: float
    ) -> None:
        self.eeg, self.fnirs, self.offset, self.tolerance = eeg, fnirs, offset, tolerance
        self.counts = np.array([len(eeg.times), len(fnirs.times)])
        self.gate = tolerance

    def find(self) -> Pairing:
        """Pair the markers, or raise a ValueError that says why they do not match."""
        if in_order := self._in_order():
            return in_order
        try:
            best, self.gate, doubt = align(self.eeg, self.fnirs, self.offset, self.tolerance)
        except ValueError:
            head = self._head()
            stretches = self._fill([] if head is None else [head])
            if not self._explains_refusal(stretches, head):
                raise
            return Pairing(self._split(stretches), self.gate)
        main = unbroken_run(self.eeg, self.fnirs, best.pairs, self.gate, self.tolerance)
        head = self._head() if main[0].min() > 0 else None
        if head is not None and (head[-1] < main[0]).all() and self._miss(head) < self._miss(main):
            main = head  # the offset holds at the start, and says nothing of what follows a jump
        return Pairing(self._split(self._fill(self._supported_pieces(main))), self.gate, doubt)

    def _lags(self, pairs: np.ndarray) -> np.ndarray:
        eeg, fnirs = times_of(self.eeg, self.fnirs, pairs)
        return fnirs - eeg

    def _miss(self, pairs: np.ndarray) -> float:
        """Return how far the start of a stretch is from the given offset."""
        return float(abs(self._lags(pairs)[0] - self.offset))

    def _chance(self, pairs: np.ndarray, room: np.ndarray | None = None) -> float:
        """Return the chance of these pairs anywhere in ``room`` markers, or else at their place."""
        room = np.full(2, len(pairs)) if room is None else room
        return float(np.exp(log_chance(self.eeg, self.fnirs, pairs, self.gate, room)))

    def _segments(self, pairs: np.ndarray) -> np.ndarray:
        """Count the marked breaks of both recordings before each pair."""
        return self.eeg.segments[pairs[:, 0]] + self.fnirs.segments[pairs[:, 1]]

    def _pieces(self, pairs: np.ndarray) -> list[np.ndarray]:
        return np.split(pairs, np.flatnonzero(np.diff(self._segments(pairs))) + 1)

    def _in_order(self) -> Pairing | None:
        """Pair two complete lists row by row, if their intervals differ only at marked breaks."""
        if not np.array_equal(self.eeg.codes, self.fnirs.codes):
            return None
        pairs = np.column_stack([np.arange(self.counts[0])] * 2)
        pieces = self._pieces(pairs)
        if not 1 < len(pieces) <= max(2, len(pairs) / 2) or not self._fits_offset(pieces[:1]):
            return None
        for piece in pieces:
            eeg, fnirs = times_of(self.eeg, self.fnirs, piece)
            offset, drift = fit_line(eeg, fnirs)
            strays = np.abs(fnirs - offset - (1 + drift) * eeg) > self.tolerance
            if strays.any() or sudden_steps(eeg, fnirs, self.tolerance).any():
                return None
        chances = step_chances(self.eeg, self.fnirs, pairs, self.tolerance)
        periodic = self.offset is None and np.median(chances) == 1
        return Pairing(pieces, self.tolerance, PERIODIC if periodic else None)

    def _fits_offset(self, stretches: list[np.ndarray]) -> bool:
        """Tell whether a stretch has the given offset, or a marked break explains why none has."""
        if self.offset is None or self._segments(stretches[0])[0] > 0:
            return True
        return min(map(self._miss, stretches)) <= reach_of(self.eeg, self.tolerance)

    def _head(self) -> np.ndarray | None:
        """Return the pairs at the start of the recordings that the given offset vouches for."""
        if self.offset is None:
            return None
        aligner = Aligner(self.eeg, self.fnirs)
        pairs = aligner.pair(self.offset, 0, 2 * self.tolerance, np.arange(self.counts[0]))
        if not len(pairs) or pairs[0].min() > 1:
            return None
        head = self._grow(aligner, self._lags(pairs)[0], self.gate, from_first=True)
        return head if len(head) else None

    def _explains_refusal(self, stretches: list[np.ndarray], head: np.ndarray | None) -> bool:
        """Tell whether a jump, and not a wrong pair of files, is why no single line fits."""
        if not stretches:
            return False
        if head is not None and self._chance(head) < _MAX_CHANCE:
            return True
        left_over = stretches[0][0].min() > 0 or (self.counts - 1 - stretches[-1][-1]).min() > 0
        chance = np.prod([self._chance(pairs) for pairs in stretches])
        return bool(
            (len(stretches) > 1 or left_over)
            and 2 * sum(map(len, stretches)) >= self.counts.min()
            and chance < _MAX_CHANCE_OF_ALL
            and self._fits_offset(stretches)
        )

    def _grow(
        self, aligner: Aligner, lag: float, gate: float, *, from_first: bool = False
    ) -> np.ndarray:
        """Extend the pairs at a lag as far as one line holds."""
        series, rows = (aligner.eeg, aligner.fnirs), np.arange(len(aligner.eeg.times))
        line, pairs, near = (lag, 0.0), np.empty((0, 2), dtype=int), np.empty((0, 2), dtype=int)
        for _ in range(_MAX_GROWTH):
            before, were_near, near = pairs, near, aligner.pair(*line, gate, rows)
            if not np.array_equal(were_near, near):
                pairs = unbroken_run(*series, near, gate, self.tolerance, from_first=from_first)
            if not len(pairs) or np.array_equal(before, pairs):
                break
            line = fit_line(*times_of(*series, pairs), noise=gate / GATE_IN_SDS)
        return pairs

    def _candidates(self, aligner: Aligner, gate: float) -> list[np.ndarray]:
        """Grow the lags that short windows of markers agree on; the longest result is first."""
        n_markers = len(aligner.eeg.times)
        size = min(_SEED_MARKERS, n_markers)
        n_windows = min(_SEED_WINDOWS, 2 * n_markers // size)
        firsts = np.unique(np.linspace(0, n_markers - size, n_windows).astype(int))
        seeds = [
            seed for first in firsts for seed in aligner.seeds(slice(first, first + size), gate)
        ]
        lags: list[float] = []
        for seed in sorted(seeds, key=lambda seed: -seed.votes):
            if seed.votes > 1 and all(abs(seed.lag - lag) > gate / 2 for lag in lags):
                lags.append(seed.lag)
        grown = [self._grow(aligner, lag, gate) for lag in lags[:_MAX_SEEDS]]
        return sorted((pairs for pairs in grown if len(pairs) > 1), key=len, reverse=True)

    def _best_between(self, first: np.ndarray, stop: np.ndarray) -> np.ndarray | None:
        """Find the one stretch that the markers in these rows support, if there is one."""
        if (stop - first).min() < 3:
            return None
        aligner = Aligner(self.eeg.rows(first[0], stop[0]), self.fnirs.rows(first[1], stop[1]))
        found = self._candidates(aligner, self.gate)
        if found:  # precise markers are held to a tighter limit, which makes them better evidence
            gate = gate_of(*times_of(aligner.eeg, aligner.fnirs, found[0]), self.tolerance)
            if gate < self.gate / 2:
                self.gate, found = gate, self._candidates(aligner, gate)
        if not found or any(_is_rival(found[0], other) for other in found[1:]):
            return None
        best = found[0] + first
        return best if self._chance(best, stop - first) < _MAX_CHANCE else None

    def _fill(self, stretches: list[np.ndarray]) -> list[np.ndarray]:
        """Add the stretches that lie before, between and after the known ones."""
        position = 0
        for _ in range(_MAX_SEARCHES):
            if position > len(stretches):
                break
            first = stretches[position - 1][-1] + 1 if position else np.zeros(2, dtype=int)
            stop = stretches[position][0] if position < len(stretches) else self.counts
            if (found := self._best_between(first, stop)) is None:
                position += 1
            else:
                stretches.insert(position, found)
        return stretches

    def _continues(self, before: np.ndarray, after: np.ndarray) -> bool:
        """Tell whether the lag changes by no more than the tolerance between two stretches."""
        change = np.median(self._lags(after[:3])) - np.median(self._lags(before[-3:]))
        apart = self.eeg.times[after[0, 0]] - self.eeg.times[before[-1, 0]]
        return abs(change) <= smallest_jump(self.tolerance) + DRIFT_ERROR * apart

    def _split(self, stretches: list[np.ndarray]) -> list[np.ndarray]:
        """Join neighbours that share a line, and split each stretch at the marked breaks."""
        joined = stretches[:1]
        for pairs in stretches[1:]:
            if self._continues(joined[-1], pairs):
                joined[-1] = np.concatenate([joined[-1], pairs])
            else:
                joined.append(pairs)
        return [piece for pairs in joined for piece in self._supported_pieces(pairs)]

    def _supported_pieces(self, pairs: np.ndarray) -> list[np.ndarray]:
        """Split at the marked breaks, and keep the pieces that would not fit any other jump."""
        pieces = self._pieces(pairs)
        if len(pieces) == 1 or len(pairs) == self.counts.max():
            return pieces
        main = max(pieces, key=len) if self.offset is None else pieces[0]
        chances = np.r_[1, step_chances(self.eeg, self.fnirs, pairs, self.gate)]
        if len(pieces[0]) == 1:
            chances[0] = chances[1]
        own = np.split(chances, np.cumsum([len(piece) for piece in pieces[:-1]]))
        return [
            piece
            for piece, steps in zip(pieces, own, strict=True)
            if piece is main or (steps.prod() < _MAX_CHANCE_AFTER_BREAK and not _is_patchy(piece))
        ]


def _is_patchy(pairs: np.ndarray) -> bool:
    """Tell whether both devices have unpaired markers after more than one pair in four."""
    return 4 * (np.diff(pairs, axis=0) - 1).min(axis=1).sum() > len(pairs)


def _is_rival(best: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether another stretch pairs much the same markers differently, and about as well."""
    if len(other) < RIVAL_SHARE * len(best) or set(map(tuple, best)) & set(map(tuple, other)):
        return False
    shared = max(np.isin(other[:, side], best[:, side]).sum() for side in (0, 1))
    return 2 * shared > len(other)

"""Measure how strongly the markers support a run of pairs.

``pairs`` is always an array of shape (n_pairs, 2): rows of the EEG and of the fNIRS series, in
order of time. A step leads from one pair to the next.
"""

from collections import Counter

import numpy as np

from .._nearest import nearest
from ._search import USUAL_DRIFT, MarkerSeries, quantile, times_of
from ._validate import is_regular

# This many places are enough to tell how common a step is.
_MAX_STARTS = 100
# A step that most of a series repeats is no evidence, even if lost markers hide some repeats.
_COMMON_STEP = 0.7
# Markers that agree to better than one fNIRS sample do so by luck, which is no further evidence.
_MIN_GATE = 0.1
# Once the drift of a line is fitted, a fifth of the usual drift may be left.
DRIFT_ERROR = USUAL_DRIFT / 5
# Scores in units of one pair. After a jump, both devices have markers that stay unpaired, so
# skipping two costs more than a pair gains. Lists that start or end together rarely do so by
# chance, which earns a bonus, and no run may cross a jump.
_SKIP_COST, _CONFLICT_COST, _END_BONUS, _JUMP_COST = 1.3, 3.0, 4.0, 1e6


def _how_common(series: MarkerSeries, rows: np.ndarray, gate: float) -> np.ndarray:
    """Estimate how often each step between these rows also occurs elsewhere in the series."""
    times, codes = series.times, series.codes
    starts = np.unique(np.linspace(0, len(times) - 1, _MAX_STARTS).astype(int))
    targets = times[starts] + np.diff(times[rows])[:, None]
    comparable = (codes[starts] == codes[rows[:-1], None]) & (starts != rows[:-1, None])
    comparable &= targets <= times[-1] + gate
    found = nearest(times, targets)
    hits = (np.abs(times[found] - targets) <= gate) & (codes[found] == codes[rows[1:], None])
    # Before any place is compared, a step is taken to repeat 3 times in 10.
    return ((hits & comparable).sum(axis=1) + 0.3) / (comparable.sum(axis=1) + 1)


def step_chances(
    eeg: MarkerSeries, fnirs: MarkerSeries, pairs: np.ndarray, gate: float
) -> np.ndarray:
    """Return the probability that the interval and label of each step agree by chance."""
    chances = np.maximum(_how_common(eeg, pairs[:, 0], gate), _how_common(fnirs, pairs[:, 1], gate))
    return np.where(chances > _COMMON_STEP, 1.0, chances)


def log_chance(
    eeg: MarkerSeries, fnirs: MarkerSeries, pairs: np.ndarray, gate: float, room: np.ndarray
) -> float:
    """Return the log of how many such runs chance gives among ``room`` markers of each device."""
    if len(pairs) < 3:
        return 0.0
    # A short run cannot show its scatter, so judge it by how closely it does agree.
    ours, theirs = times_of(eeg, fnirs, pairs)
    gate = min(gate, max(_MIN_GATE, 2 * np.abs(np.diff(theirs - ours)).max()))
    places = np.log(room - len(pairs) + 1).sum()
    # Each skipped marker is one more way in which a step could have fitted.
    ways = np.log(np.diff(pairs, axis=0).clip(1)).sum()
    return float(places + ways + np.log(step_chances(eeg, fnirs, pairs, gate)).sum())


def count_shared(eeg_codes: np.ndarray, fnirs_codes: np.ndarray) -> int:
    """Count the markers that could be paired by label alone."""
    return (Counter(eeg_codes.tolist()) & Counter(fnirs_codes.tolist())).total()


def smallest_jump(tolerance: float) -> float:
    """Return the change of lag that is a jump. The margin keeps rounding from deciding."""
    return 1.05 * tolerance


def sudden_steps(eeg: np.ndarray, fnirs: np.ndarray, tolerance: float) -> np.ndarray:
    """Mark the steps between paired times where the lag changes more than noise and drift allow."""
    changes, intervals = np.diff(fnirs - eeg), np.diff(eeg)
    smooth = np.abs(changes) <= tolerance
    if len(changes) < 5 or intervals[smooth].sum() <= 0:
        return np.zeros(len(changes), dtype=bool)
    errors = changes - intervals * changes[smooth].sum() / intervals[smooth].sum()
    # Five times the upper quartile of normal errors is 5.8 SD.
    limit = max(smallest_jump(tolerance), 5 * quantile(np.abs(errors), 0.75))
    sudden = np.abs(errors) > limit + DRIFT_ERROR * intervals
    # One marker that is off makes two large changes, but the lag comes back.
    lags = np.r_[0, np.cumsum(errors)]
    for step in np.flatnonzero(sudden):
        before, after = lags[: step + 1][-3:], lags[step + 1 :][:3]
        sudden[step] = abs(np.median(after) - np.median(before)) > limit
    return sudden


def keeps_beat(times: np.ndarray, gate: float) -> bool:
    """Tell whether markers are so evenly spaced that a jump moves all off the beat, or none."""
    return len(times) > 3 and is_regular(times, gate / 2)


def find_conflicts(
    eeg: MarkerSeries, fnirs: MarkerSeries, pairs: np.ndarray, gate: float
) -> np.ndarray:
    """Mark the steps that skip two markers with the same time but different labels."""
    ours, theirs = times_of(eeg, fnirs, pairs[:-1])
    following = np.minimum(pairs[:-1] + 1, pairs.max(axis=0))
    our_next, their_next = times_of(eeg, fnirs, following)
    coincide = np.abs((their_next - theirs) - (our_next - ours)) <= gate
    return coincide & (eeg.codes[following[:, 0]] != fnirs.codes[following[:, 1]])


def _step_costs(
    eeg: MarkerSeries, fnirs: MarkerSeries, pairs: np.ndarray, gate: float, tolerance: float
) -> np.ndarray:
    ours, theirs = times_of(eeg, fnirs, pairs)
    conflicts = find_conflicts(eeg, fnirs, pairs, gate)
    skipped = (np.diff(pairs, axis=0) - 1).min(axis=1).clip(0)
    if keeps_beat(ours, gate):  # markers that are skipped without a conflict were simply lost
        skipped *= conflicts
    jumps = sudden_steps(ours, theirs, tolerance)
    return _SKIP_COST * skipped + _CONFLICT_COST * conflicts + _JUMP_COST * jumps


def unbroken_run(
    eeg: MarkerSeries,
    fnirs: MarkerSeries,
    pairs: np.ndarray,
    gate: float,
    tolerance: float,
    *,
    from_first: bool = False,
) -> np.ndarray:
    """Return the consecutive pairs with the best score, which leaves out those beyond a jump.

    A line that holds before a jump still pairs a few markers after it, by chance.
    """
    if len(pairs) < 2:
        return pairs
    totals = np.r_[0, np.cumsum(1 - _step_costs(eeg, fnirs, pairs, gate, tolerance))]
    starts, stops = totals.copy(), totals.copy()
    starts[0] -= _END_BONUS * (pairs[0] == 0).all()
    stops[-1] += _END_BONUS * (pairs[-1] + 1 == (len(eeg.times), len(fnirs.times))).all()
    if from_first:
        return pairs[: stops.argmax() + 1]
    last = (stops - np.minimum.accumulate(starts)).argmax()
    return pairs[starts[: last + 1].argmin() : last + 1]

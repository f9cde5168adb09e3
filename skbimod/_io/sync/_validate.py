"""Choosing among alignments, and refusing those that chance or a shift would explain."""

from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from ..._trials import listing
from ._search import Aligner, Alignment, MarkerSeries, fit_line, quantile, times_of

# An fNIRS at 10 Hz rounds a marker to its samples, by up to this many seconds.
_MIN_GATE = 0.05
# The 80% quantile of absolute normal errors is 1.28 SD, so 3.2 times that is 4.1 SD.
_GATE_IN_QUANTILES = 3.2
# The line is fitted to the same pairs, so n of them look too precise. 8 / n is added for that.
_FEW_PAIRS = 8
# Fewer pairs than this cannot show their scatter, after a line has been fitted to them.
_MIN_PAIRS_FOR_SCATTER = 6
# A stray marker may meet a trial of another label, but only once in so many pairs. Evenly spaced
# markers agree in time under any shift, so their labels must agree more strictly.
_PAIRS_PER_CONFLICT, _REGULAR_PAIRS_PER_CONFLICT = 12, 20
# The largest accepted chance that unrelated recordings match as well.
_MAX_CHANCE = 0.01
# The labels of this many pairs agree by chance less than once in 16 million.
_SURE_PAIRS = 24
# An alignment with this share of the best one's pairs could be the true one after losses.
RIVAL_SHARE = 0.7
_SAME_SESSION = (
    "Check that the two recordings are of the same run, and that each label stands for the same "
    "event on both devices."
)
ASK_FOR_OFFSET = "`offset`, the fNIRS time at EEG time 0"


class Doubt(NamedTuple):
    """An assumption that a match rests on, with its reason code."""

    reason: str
    detail: str


PERIODIC = Doubt(
    "periodic_markers",
    "The markers repeat at a fixed interval, so they would also fit if shifted by whole trials. "
    "The first marker of each device was taken as the same trial. To confirm or correct this, "
    f"pass {ASK_FOR_OFFSET}.",
)


def gate_of(eeg: np.ndarray, fnirs: np.ndarray, tolerance: float) -> float:
    """Return the largest residual that the scatter of paired times explains, about 4 SD."""
    if len(eeg) < _MIN_PAIRS_FOR_SCATTER:
        return tolerance

    def errors(rows: np.ndarray) -> np.ndarray:
        offset, drift = fit_line(eeg[rows], fnirs[rows])
        return np.abs(fnirs - offset - (1 + drift) * eeg)

    # Refit without the worst pair, which in a short list tilts the line.
    rows = np.arange(len(eeg))
    scatter = quantile(errors(np.delete(rows, errors(rows).argmax())), 0.8)
    gate = (_GATE_IN_QUANTILES + _FEW_PAIRS / len(eeg)) * float(scatter)
    return min(tolerance, max(_MIN_GATE, gate))


def reach_of(eeg: MarkerSeries, tolerance: float) -> float:
    """Return how far a fitted offset may be from a given one."""
    spacing = np.median(np.diff(eeg.times)) if len(eeg.times) > 1 else 0.0
    return max(2 * tolerance, float(spacing) / 2)


def _by_chance(best: Alignment, eeg: MarkerSeries, fnirs: MarkerSeries, gate: float) -> float:
    """Estimate how many alignments this good two unrelated, irregular series would have."""
    short, long = sorted((eeg, fnirs), key=lambda series: len(series.times))
    partners = np.bincount(long.codes, minlength=short.codes.max() + 1)[short.codes].mean()
    hit = min(1.0, 2 * gate * partners / max(np.ptp(long.times), gate))
    return partners * binom.sf(len(best) - 2, len(short.times) - 1, hit)


def is_regular(times: np.ndarray, gate: float) -> bool:
    """Tell whether markers keep a beat, so that their timing says nothing of the session."""
    intervals = np.diff(times)
    if len(intervals) < 2:
        return True
    # A lost marker doubles an interval, and a stray one splits it. Quartiles ignore a few of each.
    beat = max(quantile(intervals, 0.25), gate)
    return quantile(np.abs(intervals - beat * np.rint(intervals / beat)), 0.75) <= gate


def _check_fit(
    best: Alignment, eeg: MarkerSeries, fnirs: MarkerSeries, gate: float, guided: bool
) -> None:
    """Refuse an alignment that recordings of different sessions could have."""
    counts = np.array([len(eeg.times), len(fnirs.times)])
    unsure = not guided and is_regular(eeg.times[best.pairs[:, 0]], gate)
    allowed = (
        len(best) / _REGULAR_PAIRS_PER_CONFLICT if unsure else len(best) / _PAIRS_PER_CONFLICT + 0.5
    )
    if best.conflicts > allowed:
        raise ValueError(
            f"The markers do not match: at best {len(best)} agree, and {best.conflicts} coincide "
            f"in time but differ in label. {_SAME_SESSION}"
        )
    chance = 0.0 if guided or not len(best) else _by_chance(best, eeg, fnirs, gate)
    # Sessions with similar intervals wander in and out of step, which fills the gate.
    wanders = (
        best.misses > max(1, len(best) / _PAIRS_PER_CONFLICT) and best.residuals.std() > gate / 3
    )
    if len(best) < 0.5 * counts.min() or chance > _MAX_CHANCE or wanders:
        raise ValueError(
            f"The markers do not match: at best {len(best)} of {counts[0]} EEG and {counts[1]} "
            f"fNIRS markers agree to within {gate:.2g} s. {_SAME_SESSION} If the markers are "
            "few, pass `offset`. If they are imprecise, raise `tolerance`."
        )
    # The end of one session often resembles the start of another. So a short match must
    # cover most of one list: what is left over may be up to 30% of it.
    heads, tails = best.pairs[0], counts - 1 - best.pairs[-1]
    staggered = unsure and np.minimum(heads, tails[::-1]).max() > 1
    if (
        not guided
        and len(best) < _SURE_PAIRS
        and (staggered or min(heads + tails) > 0.3 * len(best))
    ):
        raise ValueError(
            f"The markers do not match: only a stretch of {len(best)} agrees, of {counts[0]} EEG "
            f"and {counts[1]} fNIRS markers. {_SAME_SESSION} If they overlap only in part, pass "
            f"`offset` (this stretch has {best.offset:.2f} s)."
        )


def _rivals(best: Alignment, others: list[Alignment]) -> list[Alignment]:
    """List the other alignments that a few more lost markers would explain as well.

    A rival scores within two pairs of the best, or is shorter but has hardly more conflicts.
    """
    return [
        other
        for other in others
        if len(other) > 1
        and (
            other.score >= best.score - 2
            or (
                len(other) >= RIVAL_SHARE * len(best)
                and other.conflicts <= best.conflicts + len(best) / 200
            )
        )
        and not other.repeats(best)
    ]


def _is_shift_of(whole: Alignment, other: Alignment, n_markers: int) -> bool:
    """Tell whether two complete lists also agree throughout when one is shifted by some rows."""
    if len(other) < max(2, n_markers / 2) or other.repeats(whole):
        return False
    return len(other) == n_markers - abs(other.pairs[0, 0] - other.pairs[0, 1])


def _start_of_two(contenders: list[Alignment], counts: tuple[int, int]) -> Alignment | None:
    """Return the earlier of two alignments, if one device marks every trial twice."""
    twice = int(np.argmax(counts))
    distinct = [contenders[0], *[a for a in contenders if not a.repeats(contenders[0])]]
    if len(distinct) < 2 or not all(a.repeats(distinct[1]) for a in distinct[1:]):
        return None
    start, stop = sorted(distinct[:2], key=lambda a: a.offset, reverse=twice == 0)
    following = start.pairs + np.eye(2, dtype=int)[twice]
    neighbours = len(set(map(tuple, following)) & set(map(tuple, stop.pairs)))
    apart = not np.isin(start.pairs[:, twice], stop.pairs[:, twice]).any()
    return start if apart and neighbours >= max(3, RIVAL_SHARE * len(start)) else None


def _choose(
    contenders: list[Alignment], counts: tuple[int, int], offset: float | None, gate: float
) -> tuple[Alignment, Doubt | None]:
    """Choose among alignments that fit about equally, or refuse."""
    offsets = listing(dict.fromkeys(round(a.offset, 1) for a in contenders), 5)
    if offset is not None:
        closest = min(contenders, key=lambda a: abs(a.offset - offset))
        limit = 2 * abs(closest.offset - offset) + gate
        if all(a.repeats(closest) or abs(a.offset - offset) > limit for a in contenders):
            return closest, None
    elif start := _start_of_two(contenders, counts):
        return start, Doubt(
            "start_or_stop",
            f"One device has two markers per trial, which fit at offsets of {offsets} s. The "
            f"first of each two was taken as the start, which gives {start.offset:.1f} s. To "
            f"confirm or correct this, pass {ASK_FOR_OFFSET}.",
        )
    raise ValueError(
        f"The match is ambiguous: the markers fit about equally at offsets of {offsets} s. This "
        "happens when evenly spaced trials repeat a pattern and a marker is missing, or when one "
        f"clock jumps. Pass {ASK_FOR_OFFSET}, to within a second."
    )


def _search(aligner: Aligner, offset: float | None, tolerance: float) -> list[Alignment]:
    reach = reach_of(aligner.eeg, tolerance)
    if found := aligner.search(tolerance, offset, reach):
        return found
    if offset is None:
        raise ValueError(f"The markers do not match: their intervals differ. {_SAME_SESSION}")
    raise ValueError(
        f"The markers do not match at any offset within {reach:.2g} s of offset={offset:g}. "
        f"The offset is the fNIRS time at EEG time 0. Correct it, or leave it out. {_SAME_SESSION}"
    )


def align(
    eeg: MarkerSeries, fnirs: MarkerSeries, offset: float | None, tolerance: float
) -> tuple[Alignment, float, Doubt | None]:
    """Return the one alignment that fits, the largest residual to allow it, and any doubt."""
    aligner, counts = Aligner(eeg, fnirs), (len(eeg.times), len(fnirs.times))
    found = _search(aligner, offset, tolerance)
    # Precise markers tell alignments apart that all pass the tolerance. Only the long ones, with
    # 80% of the most pairs, may set the gate, as a few pairs can be precise by chance.
    most = max(len(alignment) for alignment in found)
    gates = {
        a: gate_of(*times_of(eeg, fnirs, a.pairs), tolerance) for a in found if len(a) >= 0.8 * most
    }
    gate = min(gates.values())
    whole = next((a for a in found if len(a) == counts[0] == counts[1]), None)
    if gate < tolerance:
        found = [aligner.settle(a.offset, a.drift, gate) for a in found]
    # Two lists that agree from end to end are complete, unless another line fits far more tightly.
    if whole and gates[whole] <= 3 * gate:
        periodic = offset is None and any(_is_shift_of(whole, a, counts[0]) for a in found)
        return whole, gates[whole], PERIODIC if periodic else None
    best, longest = max(found, key=lambda alignment: alignment.score), max(found, key=len)
    rivals = _rivals(best, found)
    # If even the best pairs few markers, a wrong pair of files is likelier than an ambiguity.
    if not rivals or best.score < 0.6 * min(counts):
        shown = best if 2 * len(best) > len(longest) else longest
        _check_fit(shown, eeg, fnirs, gate, guided=offset is not None)
    best, doubt = _choose([best, *rivals], counts, offset, gate) if rivals else (best, None)
    return best, gate, doubt

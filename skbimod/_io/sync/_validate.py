"""Choosing among alignments, and refusing those that chance or a shift would explain."""

import numpy as np
from scipy.stats import binom

from ..._trials import listing
from ._search import Aligner, Alignment, MarkerSeries, fit_line

_MIN_GATE = 0.05
_SAME_SESSION = (
    "Check that the two recordings are of the same run, and that each label stands for the same "
    "event on both devices."
)


def _gate(alignment: Alignment, eeg: MarkerSeries, tolerance: float) -> float:
    """Return the largest residual that the scatter of an alignment explains, about 4 SD."""
    if len(alignment) < 6:
        return tolerance
    # Refit without the worst pair, which in a short list tilts the line.
    times, errors = eeg.times[alignment.pairs[:, 0]], alignment.residuals
    others = np.arange(len(errors)) != np.abs(errors).argmax()
    shift, tilt = fit_line(times[others], (times + errors)[others])
    scatter = np.quantile(np.abs(errors - shift - tilt * times), 0.8)
    return min(tolerance, max(_MIN_GATE, (3.2 + 8 / len(alignment)) * float(scatter)))


def _by_chance(best: Alignment, eeg: MarkerSeries, fnirs: MarkerSeries, gate: float) -> float:
    """Estimate how many alignments this good two unrelated, irregular series would have."""
    short, long = sorted((eeg, fnirs), key=lambda series: len(series.times))
    partners = np.bincount(long.codes, minlength=short.codes.max() + 1)[short.codes].mean()
    hit = min(1.0, 2 * gate * partners / max(np.ptp(long.times), gate))
    return partners * binom.sf(len(best) - 2, len(short.times) - 1, hit)


def _is_regular(times: np.ndarray, gate: float) -> bool:
    """Tell whether markers keep a beat, so that their timing says nothing of the session."""
    intervals = np.diff(times)
    if len(intervals) < 2:
        return True
    beat = max(np.quantile(intervals, 0.25), gate)
    return np.quantile(np.abs(intervals - beat * np.rint(intervals / beat)), 0.75) <= gate


def _check_fit(
    best: Alignment, eeg: MarkerSeries, fnirs: MarkerSeries, gate: float, guided: bool
) -> None:
    """Refuse an alignment that recordings of different sessions could have."""
    counts = np.array([len(eeg.times), len(fnirs.times)])
    unsure = not guided and _is_regular(eeg.times[best.pairs[:, 0]], gate)
    if best.conflicts > (len(best) // 20 if unsure else (len(best) + 6) // 12):
        raise ValueError(
            f"The markers do not match: at best {len(best)} agree, and {best.conflicts} coincide "
            f"in time but differ in label. {_SAME_SESSION}"
        )
    chance = 0.0 if guided or not len(best) else _by_chance(best, eeg, fnirs, gate)
    # Sessions with similar intervals wander in and out of step, which fills the gate.
    wanders = best.misses > max(1, len(best) / 12) and best.residuals.std() > gate / 3
    if len(best) < 0.5 * counts.min() or chance > 0.01 or wanders:
        raise ValueError(
            f"The markers do not match: at best {len(best)} of {counts[0]} EEG and {counts[1]} "
            f"fNIRS markers agree to within {gate:.2g} s. {_SAME_SESSION} If the markers are "
            "few, give offset; if they are imprecise, raise tolerance."
        )
    # The end of one session often resembles the start of another.
    heads, tails = best.pairs[0], counts - 1 - best.pairs[-1]
    staggered = unsure and np.minimum(heads, tails[::-1]).max() > 1
    if not guided and len(best) < 24 and (staggered or min(heads + tails) > 0.3 * len(best)):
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


def align(
    eeg: MarkerSeries, fnirs: MarkerSeries, offset: float | None, tolerance: float
) -> tuple[Alignment, float]:
    """Find the one alignment that fits, and the largest residual to allow it."""
    aligner = Aligner(eeg, fnirs)
    spacing = np.median(np.diff(eeg.times)) if len(eeg.times) > 1 else 0.0
    reach = max(2 * tolerance, spacing / 2)
    found = aligner.search(tolerance, offset, reach)
    if not found and offset is None:
        raise ValueError(f"The markers do not match: their intervals differ. {_SAME_SESSION}")
    if not found:
        raise ValueError(
            f"The markers do not match at any offset within {reach:.2g} s of offset={offset:g}. "
            "The offset is the fNIRS time at EEG time 0; correct it, or leave it out."
        )
    # Precise markers tell alignments apart that all pass the tolerance.
    most = max(len(alignment) for alignment in found)
    gate = min(_gate(a, eeg, tolerance) for a in found if len(a) >= 0.8 * most)
    whole = [a for a in found if len(a) == len(eeg.times) == len(fnirs.times)]
    if whole and (own := _gate(whole[0], eeg, tolerance)) <= 3 * gate:
        return whole[0], own
    if gate < tolerance:
        found = [aligner.settle(a.offset, a.drift, gate) for a in found]
    best, longest = max(found, key=lambda alignment: alignment.score), max(found, key=len)
    rivals = _rivals(best, found)
    if not rivals or best.score < 0.6 * min(len(eeg.times), len(fnirs.times)):
        shown = best if 2 * len(best) > len(longest) else longest
        _check_fit(shown, eeg, fnirs, gate, guided=offset is not None)
    if rivals:
        offsets = dict.fromkeys(round(a.offset, 1) for a in [best, *rivals])
        raise ValueError(
            f"The match is ambiguous: the markers fit about equally at offsets of "
            f"{listing(offsets, 5)} s, as when evenly spaced trials repeat a pattern and a marker "
            "is missing, or when one clock jumps. Give offset, the fNIRS time at EEG time 0, to "
            "within a second."
        )
    return best, gate

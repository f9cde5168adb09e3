"""Join the clocks when only one device marks the trials: by shared pulses, or by the offset."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, product

import numpy as np
import pandas as pd

from ..._trials import MODALITIES, NAMES, LogEntry
from ..events import count_markers, marker_key
from ._clocks import MAX_MARKERS, Matched, Stretch, match_stretches
from ._ends import End
from ._marker_match import MarkerMatch
from ._markers import OTHER, Device
from ._search import USUAL_DRIFT
from ._validate import ASK_FOR_OFFSET

# Each pair of names that is tried is another chance of a coincidence.
_MAX_NAME_PAIRS = 20
# Pulses whose names differ are believed only if this share of the sparser list is paired.
_MIN_PAIRED = 0.75
# Pulses that are closer than this many times the tolerance agree too easily.
_MIN_SPAN = 20

Pulses = dict[str, pd.DataFrame]


def _match(
    pulses: Pulses, devices: dict[str, Device], offset: float | None, tolerance: float
) -> Matched | None:
    """Match pulses by their ``code`` and timing, if at least two fit a usual drift."""
    if not all(2 <= len(table) <= MAX_MARKERS for table in pulses.values()):
        return None
    onsets, codes = ([pulses[s][name].to_numpy() for s in MODALITIES] for name in ("onset", "code"))
    with suppress(ValueError):
        breaks = [devices[side].breaks for side in MODALITIES]
        matched = match_stretches(onsets, codes, breaks, offset, tolerance)
        # Two pulses fit any line, so a short pause between them would pass for drift.
        steady = all(
            abs(own.match.drift_ppm) / 1e6 * own.span <= tolerance + USUAL_DRIFT * own.span
            for own in matched.stretches
        )
        if steady and matched.n_pairs >= 2:
            return matched
    return None


def _same_names(pulses: Pulses) -> Pulses:
    """Keep the markers whose name both devices have, with a code for each name."""
    keys = {side: table["marker"].map(marker_key) for side, table in pulses.items()}
    shared = {key: code for code, key in enumerate(sorted(set(keys["eeg"]) & set(keys["fnirs"])))}
    return {
        side: table[keys[side].isin(list(shared))].assign(
            code=keys[side].map(shared).dropna().astype(int)
        )
        for side, table in pulses.items()
    }


def _equally_many(pulses: Pulses) -> Iterator[Pulses]:
    """Yield sets of markers, whatever their names, of which both devices have equally many."""
    options = [
        [pulses[side], *(rows for _, rows in pulses[side].groupby("marker"))] for side in MODALITIES
    ]
    for eeg, fnirs in product(*options):
        if len(eeg) == len(fnirs) > 1:
            yield {"eeg": eeg.assign(code=0), "fnirs": fnirs.assign(code=0)}


def _find_pulses(
    spare: Pulses,
    devices: dict[str, Device],
    source: str,
    offset: float | None,
    tolerance: float,
) -> Matched | None:
    """Look for pulses that both devices have, trying the most certain reading first."""
    if matched := _match(_same_names(spare), devices, offset, tolerance):
        return matched
    attempts = [(pulses, offset) for pulses in islice(_equally_many(spare), _MAX_NAME_PAIRS)]
    if offset is None:
        for own in (spare[source], devices[source].markers):
            pulses = spare | {source: own}
            attempts.append(({side: pulses[side].assign(code=0) for side in pulses}, None))
    for pulses, guide in attempts:
        matched = _match(pulses, devices, guide, tolerance)
        if (
            matched
            and matched.n_pairs >= _MIN_PAIRED * len(pulses[OTHER[source]])
            and sum(stretch.span for stretch in matched.stretches) >= _MIN_SPAN * tolerance
        ):
            return matched
    return None


def _at_offset(devices: dict[str, Device], offset: float) -> Stretch:
    """Return the stretch that an exact offset holds for, which a marked break ends."""
    breaks = np.r_[devices["eeg"].breaks.times, devices["fnirs"].breaks.times - offset]
    start = breaks[breaks <= 0].max(initial=-np.inf) if offset > 0 else -np.inf
    stop = breaks[breaks > start].min(initial=np.inf)
    line = MarkerMatch(np.empty((0, 2), dtype=int), offset, 0.0, np.empty(0), np.empty(0))
    return Stretch(line, End(start, -np.inf), End(stop, np.inf))


def _lags(spare: Pulses) -> np.ndarray:
    """Return the lags of the pulses, if both devices have the same names in one order."""
    eeg, fnirs = (_same_names(spare)[side] for side in MODALITIES)
    if not np.array_equal(eeg["code"], fnirs["code"]):
        return np.empty(0)
    return fnirs["onset"].to_numpy() - eeg["onset"].to_numpy()


def _explain(spare: Pulses, source: str) -> str:
    other, lags = OTHER[source], _lags(spare)
    hint = ""
    if len(lags) == 1:
        hint = f" One marker has the same name on both. If it is one event, offset={lags[0]:.3f}."
    elif len(lags):
        hint = (
            f" The markers that they share give offsets from {lags.min():.2f} to {lags.max():.2f} "
            "s, so a recording may have been paused."
        )
    return (
        f"The {NAMES[other]} has none of the markers in `events`, and the devices share no two "
        f"pulses that join their clocks. Its markers, with counts, are: "
        f"{count_markers(spare[other]['marker'])}.{hint} Pass its markers in {other}_events, or "
        f"pass {ASK_FOR_OFFSET}."
    )


def join_by_pulses(
    devices: dict[str, Device],
    source: str,
    used: set[str],
    offset: float | None,
    tolerance: float,
) -> tuple[list[Stretch], list[LogEntry]]:
    """Find the clocks without the markers of the trials, which ``source`` has under ``used``."""
    spare = {side: own.markers.sort_values("onset") for side, own in devices.items()}
    spare[source] = spare[source][~spare[source]["marker"].isin(list(used))]
    matched = _find_pulses(spare, devices, source, offset, tolerance)
    if matched and (offset is None or matched.fits(offset, tolerance)):
        return matched.stretches, matched.log("from shared pulses: ", "clock_from_pulses")
    if offset is None:
        raise ValueError(_explain(spare, source))
    detail = (
        f"offset {offset:.3f} s, no drift assumed: the {NAMES[source]} markers place the trials"
    )
    log = [LogEntry("clock", "hybrid", "given", detail, reason="clock_given")]
    lags = _lags(spare)
    if len(lags) and np.abs(lags - offset).max() > 2 * tolerance:
        detail = (
            f"The trials were placed at offset={offset:g}, but the markers that both devices have "
            f"give {lags[0]:.2f} s at the first and {lags[-1]:.2f} s at the last. Check `offset`, "
            "and that neither recording was paused."
        )
        log.append(LogEntry("warning", "hybrid", "offset", detail, reason="offset_differs"))
    return [_at_offset(devices, offset)], log

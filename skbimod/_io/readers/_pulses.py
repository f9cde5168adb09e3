"""Trigger pulses on a line that may be analogue: noisy, with an offset, or in any unit."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._cleaning import find_breaks
from ..._trials import listing
from ._annotations import Marker, annotate, place_markers
from ._recording import Recording

_MIN_HEIGHT = 10  # of a pulse, in standard deviations of the line at rest
_EDGE = 0.005  # seconds within which a pulse makes most of its rise and of its fall
_RIM = 2  # samples at either end that are ignored
MAX_LEVELS = 16  # the codes of four lines; an analogue line cannot keep more apart
RARELY = 0.25  # a live sensor changes its value at more than this share of its samples
_AT_REST = 0.1  # even in a block design, a line rests for this share of the time
_SAME_LEVEL = 0.08  # the share by which the heights of two pulses with one code may differ
_SHARP = 0.4  # the share of its height that a pulse covers within _EDGE; a blink covers a tenth
_TTL_VOLTS = 5  # pulses that all have this height mean "on", not the code 5
_BATCH = 2**24  # values that are read together, which is 128 MB
_NO_PULSES = np.empty(0, int), np.empty(0)

_SENSOR = re.compile(
    r"acc|gyro|magn|e[ckmo]g|ppg|resp(?!onse)|temp(?!late)|satur|batt", re.IGNORECASE
)


def whole_channels(raw: Any, names: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each channel whole, holding its last value wherever filler is marked."""
    fillers = [(start, stop) for start, stop in find_breaks(raw) if start < stop]
    size = max(_BATCH // raw.n_times, 1)
    for first in range(0, len(names), size):
        batch = names[first : first + size]
        lines = raw.get_data([raw.ch_names.index(name) for name in batch], verbose="error")
        for start, stop in fillers:
            lines[:, start:stop] = lines[:, [start - 1 if start else stop % raw.n_times]]
        yield from zip(batch, lines, strict=True)


def quick_median(values: np.ndarray) -> float:
    """Estimate a median from about 10,000 of the values, which is exact enough for a level."""
    return float(np.median(values[:: len(values) // 10_000 | 1]))


def runs_of(mask: np.ndarray) -> np.ndarray:
    """Return the start and the stop of each run of True, shape (n_runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def in_codes(line: np.ndarray) -> np.ndarray:
    """Undo the scaling of a format that took the codes of a trigger line for microvolts."""
    line = np.nan_to_num(line, posinf=0, neginf=0)
    # As microvolts, even the code 65,535 is below 0.1 V.
    return line * 1e6 if np.abs(line).max() < 0.1 else line


def holds_codes(line: np.ndarray) -> bool:
    """Tell whether a line holds whole numbers that rest at zero, as a digital port gives."""
    whole = np.rint(line)
    # A format with 16-bit samples stores codes a little inexactly.
    exact = whole.min() == 0 and whole.max() > 0 and np.abs(line - whole).max() < 0.05
    if not (exact and np.mean(whole == 0) > _AT_REST and np.mean(np.diff(whole) != 0) < RARELY):
        return False
    return not (0 < whole[0] == whole[-1] == np.median(whole) and len(np.unique(whole)) == 2)


def rising_codes(line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples at which a digital line rises, as ``mne.find_events``, and the codes."""
    whole = np.rint(line)
    starts = np.flatnonzero(np.diff(whole, prepend=0) > 0)
    return starts, whole[starts]


def _above_rest(line: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the distance from the resting level, with pulses upwards, and the noise at rest."""
    rest = quick_median(line)
    sign = 1 if line.max() - rest >= rest - line.min() else -1
    low = line < (rest + line.min()) / 2
    # A line that starts low rests there, even if blocks keep it high for most of the time.
    if sign < 0 and low[0] and low.mean() > _AT_REST:
        sign, rest = 1, quick_median(line[low])
    heights = sign * (line - rest)
    at_rest = heights[heights <= heights.max() / 2]
    return heights, 1.48 * quick_median(np.abs(at_rest))  # as the SD of Gaussian noise


def _has_sharp_edges(heights: np.ndarray, spans: np.ndarray, sfreq: float) -> bool:
    """Tell pulses from blinks and movements, which rise or fall gradually."""
    lag = max(1, round(_EDGE * sfreq))
    shares = []
    for start, stop in spans[:: len(spans) // 100 + 1]:  # a hundred are enough for a median
        pulse = heights[max(start - lag, 0) : stop + lag]
        steps = pulse[lag:] - pulse[:-lag]
        shares.append(min(steps.max(initial=0), -steps.min(initial=0)) / pulse.max())
    return bool(np.median(shares) > _SHARP)


def _name_levels(levels: np.ndarray) -> np.ndarray:
    """Return a code for each pulse: its level, or 1 on a line that is only on or off."""
    ordered = np.sort(levels)
    splits = np.flatnonzero(np.diff(ordered) > _SAME_LEVEL * ordered[1:]) + 1
    groups = np.split(ordered, splits)
    centres = np.array([np.median(group) for group in groups])
    # Codes repeat, and each keeps its height. Otherwise the heights are only noise.
    distinct = all(len(group) > 1 and np.ptp(group) < 0.2 * group[-1] for group in groups)
    if not distinct or len(groups) > MAX_LEVELS:
        return np.ones(len(levels))
    whole = np.abs(centres - np.rint(centres)).max() < 0.1 and centres.min() > 0.5
    whole &= max(map(np.std, groups)) < 0.25  # in more noise, a level is whole by chance
    if len(groups) == 1 and not whole:
        return np.ones(len(levels))
    codes = np.rint(centres) if whole else np.array([float(f"{c:.2g}") for c in centres])
    return codes[np.searchsorted(ordered[splits], levels, side="right")]


def _pulse_spans(heights: np.ndarray, noise: float) -> np.ndarray:
    """Return the first and one-past-last sample of each pulse, shape (n_pulses, 2)."""
    # Ringing after a pulse stays below a tenth of its height.
    high = heights > max(_MIN_HEIGHT / 2 * noise, 0.1 * heights.max())
    spans = runs_of(high)
    spans = spans[spans[:, 0] > 0]
    peaks = np.maximum.reduceat(heights, spans[:, 0])  # between the spans, all is lower
    tall = peaks > _MIN_HEIGHT * noise
    # Interference and movement swing both ways, and pulses only one way.
    if not tall.any() or -heights.min() > np.median(peaks[tall]) / 2:
        return spans[:0]
    # Pulses that only just reach the limit have siblings that only just miss it.
    return spans[tall | (peaks > np.median(peaks[tall]) / 2)]


def _analogue_pulses(line: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    # Resampling leaves a step at either end of a line.
    heights, noise = _above_rest(np.pad(line[_RIM:-_RIM], _RIM, mode="edge"))
    spans = _pulse_spans(heights, noise)
    # A line that rises at every eighth sample carries a signal.
    if not (0 < len(spans) < len(line) / 8 and _has_sharp_edges(heights, spans, sfreq)):
        return _NO_PULSES
    lengths = spans[:, 1] - spans[:, 0]
    firsts = np.cumsum(lengths) - lengths  # of each pulse, when they are laid end to end
    samples = np.arange(lengths.sum()) + np.repeat(spans[:, 0] - firsts, lengths)
    values = heights[samples]
    shares = values / np.repeat(np.maximum.reduceat(values, firsts), lengths)
    # A pulse starts at half its height, and its level is the mean of its top fifth.
    starts = np.minimum.reduceat(np.where(shares >= 0.5, samples, len(line)), firsts)
    top = shares >= 0.8
    levels = np.add.reduceat(values * top, firsts) / np.add.reduceat(top, firsts, dtype=int)
    return starts, _name_levels(levels)


def find_pulses(line: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the first sample and the code of each pulse; none if the line carries a signal."""
    if (finite := np.isfinite(line)).sum() <= 2 * _RIM:
        return _NO_PULSES
    if not finite.all():
        line = np.where(finite, line, quick_median(line[finite]))
    starts, codes = rising_codes(line) if holds_codes(line) else _analogue_pulses(line, sfreq)
    return starts, np.ones_like(codes) if (codes == _TTL_VOLTS).all() else codes


def pulse_markers(name: str, line: np.ndarray, times: np.ndarray) -> list[Marker]:
    """Return a line's pulses as markers named ``name/code``."""
    sfreq = (len(times) - 1) / (np.ptp(times) or 1)
    pulses = zip(*find_pulses(line, sfreq), strict=True)
    return [(float(times[start]), 0.0, f"{name}/{code:.15g}") for start, code in pulses]


class AuxChannel(NamedTuple):
    """One auxiliary channel, with its own time stamps in seconds."""

    name: str
    values: np.ndarray
    stamps: np.ndarray


def add_aux_markers(
    recording: Recording,
    channels: Iterable[AuxChannel],
    add: Callable[[Recording, Sequence[Marker]], None] = place_markers,
) -> None:
    """Add the pulses of each channel that is a trigger line, as markers such as ``aux1/1``.

    Pass ``annotate`` as ``add`` if the stamps are times in the Raw, and not on the file's clock.
    """
    unread = []
    for name, values, stamps in channels:
        if _SENSOR.search(name):
            continue
        if len(values) == len(stamps) and (markers := pulse_markers(name, values, stamps)):
            add(recording, markers)
            detail = f"{len(markers)} pulse(s) on this aux channel were read as markers"
            recording.note("step", name, detail, "aux_markers")
        elif np.any(values != values[:1]):
            unread.append(name)
    if unread:
        detail = f"no clear trigger pulses were found on the aux channel(s) {listing(unread)}"
        recording.note("step", "aux channels", detail, "aux_unread")


def add_input_markers(recording: Recording, names: list[str]) -> None:
    """Add the pulses on channels of the Raw that are sockets for other devices."""
    raw = recording.raw
    lines = (
        AuxChannel(name, in_codes(line), raw.times) for name, line in whole_channels(raw, names)
    )
    add_aux_markers(recording, lines, annotate)

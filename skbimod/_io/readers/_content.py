"""Recognising channels that are not brain signals by their samples.

A few stretches of every channel are screened first, and only the suspects are read whole.
"""

from collections.abc import Iterator
from enum import Enum
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from ..._trials import standard_name
from ._amplitudes import QUANTITIES, read_stretches
from ._channel_names import pair_of
from ._options import KINDS
from ._pulses import find_pulses, holds_codes, in_codes
from ._recording import picks_of

_MIN_SAMPLES = 100  # fewer say too little
_MIN_PULSES = 4
_LARGEST_TEST_PULSE = 3e-3  # volts
_RARELY = 0.25  # a live sensor changes its value at more than this share of its samples
_STEPWISE = 0.1  # below this share of changes, even a line of many levels is stepwise
_ONE_WAY = 0.85  # a counter makes at least this share of its changes in one direction
_SHORT_COUNTER = 0.65  # or this share, if its steps are equal, as in 0, 1, 2, 0, 1, 2
_QUIET = 5  # a line that is this many times quieter than the electrodes has no EEG
# How many times larger than its peers a channel is when it is out of scale. Light
# intensity has no entry, because it falls by orders of magnitude with distance.
_SCALE_LIMITS = {"eeg": 50.0, "csd": 1e3, "hbo": 1e3, "hbr": 1e3, "fnirs_od": 1e4}


class Finding(Enum):
    """What a channel looks like. The name, in lower case, is the reason in the log."""

    TRIGGER_LINE = "it holds pulses, like a trigger line"
    STEPWISE = "it only steps between fixed values"
    COUNTER = "it counts, like a sample number or a clock"
    OUT_OF_SCALE = "its amplitude is far from that of the other channels"
    PULSES_IN_SIGNAL = "it holds large, sharp pulses, which may come from a trigger line"


class _Profile(NamedTuple):
    """The statistics of a few stretches of one channel."""

    changing: float = 0.0  # the share of samples that differ from the one before
    one_way: float = 0.0  # the share of those changes that go in the commoner direction
    step: float = 0.0  # the median size of a step from one sample to the next
    crest: float = 0.0  # the largest step divided by that
    spread: float = 0.0  # the median SD of a stretch
    even: float = 0.0  # the share of steps that have the median size


def _profiles(stretches: np.ndarray) -> list[_Profile]:
    """Summarise each channel of samples of shape (n_channels, n_stretches, n_times)."""
    steps = np.diff(stretches).reshape(len(stretches), -1)
    valid = np.isfinite(steps)
    steps[~valid] = 0
    rises, falls = np.count_nonzero(steps > 0, axis=1), np.count_nonzero(steps < 0, axis=1)
    sizes = np.abs(steps, out=steps)
    step = np.median(sizes[:, :: 1 + sizes.shape[1] // 1000], axis=1)
    spreads = stretches[:, :, :: 1 + stretches.shape[2] // 200].std(axis=2)
    columns = (
        (rises + falls) / valid.sum(axis=1).clip(1),
        np.maximum(rises, falls) / (rises + falls).clip(1),
        step,
        np.divide(sizes.max(axis=1), step, out=np.full(len(step), np.inf), where=step > 0),
        np.median(np.nan_to_num(spreads), axis=1),
        np.isclose(sizes[:, :1000], step[:, None], rtol=1e-3, atol=0).mean(axis=1),
    )
    return [_Profile(*row) for row in np.column_stack(columns).tolist()]


def _screen(raw: Any, picks: np.ndarray, is_eeg: bool) -> dict[str, _Profile]:
    """Profile up to eight stretches of each EEG channel, or the whole of each fNIRS channel."""
    sfreq = raw.info["sfreq"]
    length = min(raw.n_times, round(10 * sfreq), 10_000) if is_eeg else raw.n_times
    stretches = read_stretches(raw, picks, length / sfreq, min(raw.n_times // length, 8))
    with np.errstate(invalid="ignore"):  # infinite samples
        profiles = _profiles(stretches)
    return {raw.ch_names[pick]: profile for pick, profile in zip(picks, profiles, strict=True)}


def _typical(profiles: dict[str, _Profile], is_eeg: bool) -> _Profile:
    """Return the median profile of the channels that are most surely brain signals, or zeros."""
    peers = {name: p for name, p in profiles.items() if p.spread > 0 and p.changing >= _RARELY}
    peers = {name: p for name, p in peers.items() if p.one_way < _ONE_WAY}
    if is_eeg:
        named = {name: p for name, p in peers.items() if standard_name(name)}
        peers = named if len(named) > 1 else peers
        plausible = {n: p for n, p in peers.items() if QUANTITIES["eeg"].is_plausible(p.spread)}
        peers = plausible if len(plausible) >= len(peers) / 3 else peers
    return _Profile(*map(median_low, zip(*peers.values(), strict=True)))


def _is_suspect(own: _Profile, typical: _Profile, is_eeg: bool) -> bool:
    """Tell whether a channel must be read whole. The stretches may miss a quiet line's pulses."""
    quiet = is_eeg and own.step < typical.step / _QUIET
    spiky, toggling = own.crest > max(10, 1.5 * typical.crest), own.crest < 1.05
    return own.changing < _RARELY or quiet or spiky or toggling


def _read_whole(raw: Any, names: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the valid samples of each channel, reading as many together as fit in 128 MB."""
    size = max(2**24 // raw.n_times, 1)
    for first in range(0, len(names), size):
        batch = names[first : first + size]
        lines = raw.get_data([raw.ch_names.index(name) for name in batch], verbose="error")
        yield from (
            (name, line[np.isfinite(line)]) for name, line in zip(batch, lines, strict=True)
        )


def _is_test_signal(name: str, line: np.ndarray) -> bool:
    """Tell pulses of one small height under a sensor's name, which people use to check timing."""
    if not (len(line) and (standard_name(name) or pair_of(name))):
        return False
    low, high = line.min(), line.max()
    return low < high < low + _LARGEST_TEST_PULSE and bool(np.isin(line, (low, high)).all())


def _judge_steps(line: np.ndarray, sfreq: float, typical: _Profile, is_eeg: bool) -> Finding | None:
    """Judge a channel that holds its value for most of the time."""
    changes = np.diff(line) != 0
    bursts = np.flatnonzero(np.diff(changes, prepend=False, append=False)).reshape(-1, 2)
    # A sensor that is flat, or works only for a while, is a bad channel; cleaning reports it.
    if not len(bursts) or np.diff(bursts).max() > max(20, sfreq / 2):
        return None
    few_levels = len(np.unique(line)) <= 16
    # A coarse converter makes a slow optical signal stepwise too, but with many small steps.
    large_steps = np.median(np.abs(np.diff(line)[changes])) > np.ptp(line) / 20
    rare = changes.mean() < (_RARELY if few_levels else max(_STEPWISE, typical.changing / 4))
    if not (rare and (is_eeg or large_steps)):
        return None
    has_pulses = holds_codes(in_codes(line)) or len(find_pulses(line, sfreq)[0])
    return Finding.TRIGGER_LINE if has_pulses else Finding.STEPWISE


def _jumps_between_levels(line: np.ndarray, noise: float) -> bool:
    """Tell whether a noisy line jumps up and down, each time in one step, and stays there."""
    steps = np.diff(line)
    jumps = np.flatnonzero(np.abs(steps) > 20 * noise)
    n_rises = np.count_nonzero(steps[jumps] > 0)
    both_ways = min(n_rises, len(jumps) - n_rises) >= max(_MIN_PULSES, len(jumps) / 4)
    return bool(both_ways and np.mean(np.diff(jumps) > 2) > 0.9)


def _judge_pulses(line: np.ndarray, sfreq: float, peer_step: float | None) -> Finding | None:
    """Judge a noisy channel with large steps. ``peer_step`` is None for fNIRS."""
    sizes = np.abs(np.diff(line))
    noise = np.median(sizes[sizes > 0])  # an electrode may be flat for a part of the recording
    quiet = peer_step is not None and noise < peer_step / _QUIET
    starts = find_pulses(line, sfreq)[0]
    if len(starts) < _MIN_PULSES:
        # A filter turns the pulses of a trigger line into spikes in both directions.
        spiky = (sizes > 100 * noise).sum() >= 2 * _MIN_PULSES
        if quiet and spiky:
            return Finding.TRIGGER_LINE
        stepping = peer_step is not None and _jumps_between_levels(line, noise)
        return Finding.PULSES_IN_SIGNAL if stepping else None
    heights = np.abs(line - np.median(line))
    height = np.median(heights[starts])
    if peer_step is None:  # movement makes smaller pulses in real optical channels
        return Finding.PULSES_IN_SIGNAL if height > 100 * noise else None
    if quiet or height > 1000 * peer_step > 0:
        return Finding.TRIGGER_LINE
    held = np.median(heights[np.minimum(starts + 1, len(line) - 1)]) > height / 2
    return Finding.PULSES_IN_SIGNAL if held or height > 100 * noise else None


def _is_out_of_scale(own: _Profile, typical: _Profile, kind: str) -> bool:
    if kind not in _SCALE_LIMITS or not (own.spread and typical.spread):
        return False
    ratio, limit = own.spread / typical.spread, _SCALE_LIMITS[kind]
    # An electrode next to the reference is small but sound, so the lower limit is wider.
    return ratio > limit or (own.step > 0 and 1 / ratio > 10 * limit)


def _judge_profile(own: _Profile, typical: _Profile, kind: str) -> Finding | None:
    wraps_early = own.step > 0 and min(own.one_way, own.even) >= _SHORT_COUNTER
    if own.changing >= _STEPWISE and (own.one_way >= _ONE_WAY or wraps_early):
        return Finding.COUNTER
    return Finding.OUT_OF_SCALE if _is_out_of_scale(own, typical, kind) else None


def judge_channels(raw: Any, kind: str) -> dict[str, Finding]:
    """Return what is odd about the channels of one type, by name."""
    if raw.n_times < _MIN_SAMPLES:
        return {}
    sfreq, is_eeg = raw.info["sfreq"], kind in KINDS["eeg"]
    profiles = _screen(raw, picks_of(raw, (kind,)), is_eeg)
    typical = _typical(profiles, is_eeg)
    found = {name: _judge_profile(own, typical, kind) for name, own in profiles.items()}
    suspects = [name for name, own in profiles.items() if _is_suspect(own, typical, is_eeg)]
    for name, line in _read_whole(raw, [n for n in suspects if found[n] is not Finding.COUNTER]):
        if _is_test_signal(name, line):
            closer: Finding | None = Finding.PULSES_IN_SIGNAL
        elif profiles[name].changing < _RARELY:
            closer = _judge_steps(line, sfreq, typical, is_eeg)
        elif is_eeg and len(np.unique(line[:10_000])) in (2, 3, 4):
            closer = Finding.STEPWISE
        else:
            closer = _judge_pulses(line, sfreq, typical.step if is_eeg else None)
        # A trigger line gives markers, so that finding outranks a wrong scale.
        found[name] = closer if closer is Finding.TRIGGER_LINE else found[name] or closer
    return {name: finding for name, finding in found.items() if finding}

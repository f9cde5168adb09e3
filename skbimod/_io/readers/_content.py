"""Recognising channels that are not brain signals by their samples.

A few stretches of every channel are screened first, and only the suspects are read whole. A
*step* is the change from one sample to the next, and a channel's *noise* is its median step.
"""

from enum import Enum
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from ..._cleaning import Break, find_breaks
from ..._trials import standard_name
from ._amplitudes import QUANTITIES, read_stretches
from ._channel_names import pair_of
from ._options import KINDS
from ._pulses import (
    MAX_LEVELS,
    RARELY,
    find_pulses,
    holds_codes,
    in_codes,
    quick_median,
    runs_of,
    whole_channels,
)
from ._recording import picks_of

_MIN_SAMPLES = 100  # fewer say too little
_MIN_PULSES = 4  # fewer may be electrode pops, and are too few to reveal the classes
_LARGEST_TEST_PULSE = 3e-3  # volts; the most that a plausible EEG channel varies
_STEPWISE = 0.1  # below this share of changes, even a line of many levels is stepwise
# A signal rises as often as it falls. A counter makes this share of its changes in one direction,
# or the smaller share if its steps are equal: 0, 1, 2, 0, 1, 2 rises in two steps out of three.
_ONE_WAY, _ONE_WAY_IF_EQUAL = 0.85, 0.65
_QUIET = 5  # a line with this many times less noise than the electrodes has no EEG
# Steps as multiples of the noise. Gaussian noise stays below 8, artefacts reach some tens, and
# only a voltage from another device reaches hundreds.
_SPIKE, _JUMP, _HUGE, _LOGIC_LEVEL = 10, 20, 100, 1000
# How many times larger than its peers a channel is when it is out of scale. Light
# intensity has no entry, because it falls by orders of magnitude with distance.
_SCALE_LIMITS = {"eeg": 50.0, "csd": 1e3, "hbo": 1e3, "hbr": 1e3, "fnirs_od": 1e4}
_STANDSTILL = 5  # steps; live sensors never all keep their exact values for so long


class Finding(Enum):
    """What a channel looks like. The name, in lower case, is the reason in the log."""

    TRIGGER_LINE = "it holds pulses, like a trigger line"
    STEPWISE = "it only steps between fixed values"
    COUNTER = "it counts, like a sample number or a clock"
    OUT_OF_SCALE = "its amplitude is far from that of the other channels"
    PULSES_IN_SIGNAL = "it holds large, sharp pulses, which may come from a trigger line"


class _Profile(NamedTuple):
    """The statistics of a few stretches of one channel."""

    changing: float = 0.0  # the share of steps that are not zero
    one_way: float = 0.0  # the share of those that go in the commoner direction
    noise: float = 0.0
    largest_step: float = 0.0  # as a multiple of the noise
    spread: float = 0.0  # the median SD of a stretch
    equal: float = 0.0  # the share of steps that have the median size


def _profiles(stretches: np.ndarray) -> list[_Profile]:
    """Summarise each channel of samples of shape (n_channels, n_stretches, n_times)."""
    steps = np.diff(stretches).reshape(len(stretches), -1)
    valid = np.isfinite(steps)
    steps[~valid] = 0
    rises, falls = np.count_nonzero(steps > 0, axis=1), np.count_nonzero(steps < 0, axis=1)
    sizes = np.abs(steps, out=steps)
    # A thousand steps, and two hundred samples of a stretch, are enough for these estimates.
    noise = np.median(sizes[:, :: 1 + sizes.shape[1] // 1000], axis=1)
    spreads = stretches[:, :, :: 1 + stretches.shape[2] // 200].std(axis=2)
    columns = (
        (rises + falls) / valid.sum(axis=1).clip(1),
        np.maximum(rises, falls) / (rises + falls).clip(1),
        noise,
        np.divide(sizes.max(axis=1), noise, out=np.full(len(noise), np.inf), where=noise > 0),
        np.median(np.nan_to_num(spreads), axis=1),
        np.isclose(sizes[:, :1000], noise[:, None], rtol=1e-3, atol=0).mean(axis=1),
    )
    return [_Profile(*row) for row in np.column_stack(columns).tolist()]


def _screen(raw: Any, picks: np.ndarray, length: int) -> dict[str, _Profile]:
    """Profile up to eight stretches of each channel, each of so many samples."""
    stretches = read_stretches(raw, picks, length / raw.info["sfreq"], 8)
    with np.errstate(invalid="ignore"):  # infinite samples
        profiles = _profiles(stretches)
    return {raw.ch_names[pick]: profile for pick, profile in zip(picks, profiles, strict=True)}


def _surely_brain(profiles: dict[str, _Profile], is_eeg: bool) -> dict[str, _Profile]:
    """Return the channels with which the others are compared."""
    peers = {name: p for name, p in profiles.items() if p.spread > 0 and p.changing >= RARELY}
    peers = {name: p for name, p in peers.items() if p.one_way < _ONE_WAY}
    if is_eeg:
        named = {name: p for name, p in peers.items() if standard_name(name)}
        peers = named if len(named) > 1 else peers
        plausible = {n: p for n, p in peers.items() if QUANTITIES["eeg"].is_plausible(p.spread)}
        # If few are plausible, the unit of the whole recording is wrong.
        peers = plausible if len(plausible) >= len(peers) / 3 else peers
    return peers


def _is_suspect(own: _Profile, typical: _Profile, is_eeg: bool) -> bool:
    """Tell whether a channel must be read whole. The stretches may miss a quiet line's pulses."""
    quiet = is_eeg and own.noise < typical.noise / _QUIET
    spiky = own.largest_step > max(_SPIKE, 1.5 * typical.largest_step)  # clearly above its peers
    toggling = own.largest_step < 1.05  # all its steps are alike
    return own.changing < RARELY or quiet or spiky or toggling


def _steps_of_pauses(raw: Any, peers: dict[str, _Profile]) -> np.ndarray:
    """Mark the steps into, within and out of pauses, where offsets change on every channel.

    Filler that no annotation marks shows as a standstill of the liveliest channels.
    """
    paused = np.zeros(raw.n_times - 1, bool)
    pauses = list(find_breaks(raw))
    if len(peers) > 1:
        liveliest = sorted(peers, key=lambda name: -peers[name].changing)[:3]
        moves = [np.abs(np.diff(line)) > 0 for _, line in whole_channels(raw, liveliest)]
        pauses += [
            Break(a, b + 1) for a, b in runs_of(~np.any(moves, axis=0)) if b - a >= _STANDSTILL
        ]
    for start, stop in pauses:
        paused[max(start - 1, 0) : stop] = True
    return paused


def _without_pauses(line: np.ndarray, paused: np.ndarray, is_noisy: bool) -> np.ndarray:
    """Return the valid samples outside pauses. The parts of a noisy line are joined smoothly."""
    if paused.any():
        if is_noisy:
            line = line - np.r_[0, np.cumsum(np.where(paused, np.nan_to_num(np.diff(line)), 0))]
        line = line[1:][~paused]
    return line[np.isfinite(line)]


def _is_test_signal(name: str, line: np.ndarray) -> bool:
    """Tell pulses of one small height under a sensor's name, which people use to check timing."""
    if not (standard_name(name) or pair_of(name)):
        return False
    low, high = line.min(), line.max()
    return low < high < low + _LARGEST_TEST_PULSE and bool(((line == low) | (line == high)).all())


def _judge_steps(line: np.ndarray, sfreq: float, typical: _Profile, is_eeg: bool) -> Finding | None:
    """Judge a channel that holds its value for most of the time."""
    steps = np.diff(line)
    changes = steps != 0
    bursts = runs_of(changes)
    # A sensor that is flat, or works only for a while, is a bad channel; cleaning reports it.
    # The edge of a pulse, even of a filtered one, lasts less than 20 samples or half a second.
    if not len(bursts) or np.diff(bursts).max() > max(20, sfreq / 2):
        return None
    few_levels = len(np.unique(np.r_[line[0], line[1:][changes]])) <= MAX_LEVELS
    # A coarse converter makes a slow optical signal stepwise too, but with many small steps.
    large_steps = np.median(np.abs(steps[changes])) > np.ptp(line) / 20
    rare = changes.mean() < (RARELY if few_levels else max(_STEPWISE, typical.changing * RARELY))
    if not (rare and (is_eeg or large_steps)):
        return None
    has_pulses = holds_codes(in_codes(line)) or len(find_pulses(line, sfreq)[0])
    return Finding.TRIGGER_LINE if has_pulses else Finding.STEPWISE


def _jumps_between_levels(steps: np.ndarray, jumps: np.ndarray) -> bool:
    """Tell whether a noisy line jumps up and down, each time in one step, and stays there."""
    n_rises = np.count_nonzero(steps[jumps] > 0)
    both_ways = min(n_rises, len(jumps) - n_rises) >= max(_MIN_PULSES, len(jumps) / 4)
    return bool(both_ways and np.mean(np.diff(jumps) > 2) > 0.9)  # muscle jumps in bursts


def _judge_pulses(line: np.ndarray, sfreq: float, peer_noise: float | None) -> Finding | None:
    """Judge a noisy channel with large steps. ``peer_noise`` is None for fNIRS."""
    steps = np.diff(line)
    sizes = np.abs(steps)
    if not sizes.any():
        return None
    noise = quick_median(sizes[sizes > 0])  # an electrode may be flat for a part of the recording
    jumps = np.flatnonzero(sizes > _JUMP * noise)
    if peer_noise is None and len(jumps) < _MIN_PULSES:
        return None
    quiet = peer_noise is not None and noise < peer_noise / _QUIET
    starts = find_pulses(line, sfreq)[0]
    if len(starts) < _MIN_PULSES:
        # A filter turns the pulses of a trigger line into spikes in both directions.
        if quiet and (sizes[jumps] > _HUGE * noise).sum() >= 2 * _MIN_PULSES:
            return Finding.TRIGGER_LINE
        stepping = peer_noise is not None and _jumps_between_levels(steps, jumps)
        return Finding.PULSES_IN_SIGNAL if stepping else None
    rest = quick_median(line)
    height = np.median(np.abs(line[starts] - rest))
    if peer_noise is None:  # movement makes smaller pulses in real optical channels
        return Finding.PULSES_IN_SIGNAL if height > _HUGE * noise else None
    if quiet or height > _LOGIC_LEVEL * peer_noise > 0:
        return Finding.TRIGGER_LINE
    held = np.median(np.abs(line.take(starts + 1, mode="clip") - rest)) > height / 2
    return Finding.PULSES_IN_SIGNAL if held or height > _HUGE * noise else None


def _is_out_of_scale(own: _Profile, typical: _Profile, kind: str) -> bool:
    if kind not in _SCALE_LIMITS or not (own.spread and typical.spread):
        return False
    ratio, limit = own.spread / typical.spread, _SCALE_LIMITS[kind]
    # An electrode next to the reference is small but sound, so the lower limit is wider.
    return ratio > limit or (own.noise > 0 and 1 / ratio > 10 * limit)


def _judge_profile(own: _Profile, typical: _Profile, kind: str) -> Finding | None:
    wraps_early = own.noise > 0 and min(own.one_way, own.equal) >= _ONE_WAY_IF_EQUAL
    if own.changing >= _STEPWISE and (own.one_way >= _ONE_WAY or wraps_early):
        return Finding.COUNTER
    return Finding.OUT_OF_SCALE if _is_out_of_scale(own, typical, kind) else None


def judge_channels(raw: Any, kind: str) -> dict[str, Finding]:
    """Return what is odd about the channels of one type, by name."""
    if raw.n_times < _MIN_SAMPLES:
        return {}
    sfreq, is_eeg = raw.info["sfreq"], kind in KINDS["eeg"]
    length = min(round(10 * sfreq), 10_000) if is_eeg else raw.n_times  # fNIRS is small
    profiles = _screen(raw, picks_of(raw, (kind,)), length)
    peers = _surely_brain(profiles, is_eeg)
    typical = _Profile(*map(median_low, zip(*peers.values(), strict=True)))
    found = {name: _judge_profile(own, typical, kind) for name, own in profiles.items()}
    suspects = [name for name, own in profiles.items() if _is_suspect(own, typical, is_eeg)]
    suspects = [name for name in suspects if found[name] is not Finding.COUNTER]
    paused = _steps_of_pauses(raw, peers) if suspects else np.empty(0, bool)
    for name, samples in whole_channels(raw, suspects):
        is_noisy = profiles[name].changing >= RARELY
        if len(line := _without_pauses(samples, paused, is_noisy)) < 2:
            continue
        if is_noisy and paused.any():  # the screening took the steps at the pauses for amplitude
            spreads = [part.std() for part in np.array_split(line, len(line) // length or 1)]
            own = profiles[name]._replace(spread=float(np.median(spreads)))
            found[name] = _judge_profile(own, typical, kind)
        if _is_test_signal(name, line):
            closer: Finding | None = Finding.PULSES_IN_SIGNAL
        elif not is_noisy:
            closer = _judge_steps(line, sfreq, typical, is_eeg)
        elif is_eeg and 2 <= len(np.unique(line[:10_000])) <= 4:  # two bits of a digital port
            closer = Finding.STEPWISE
        else:
            closer = _judge_pulses(line, sfreq, typical.noise if is_eeg else None)
        # A trigger line gives markers, so that finding outranks a wrong scale.
        found[name] = closer if closer is Finding.TRIGGER_LINE else found[name] or closer
    return {name: finding for name, finding in found.items() if finding}

"""From samples with time stamps to a Raw at one steady rate."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from .._nearest import nearest
from ._recording import Recording, RecordingError, check_size

_SMOOTHING = 5.0  # seconds over which the jitter of stamps is averaged
_WANDER = 0.02  # seconds by which stamps may leave a steady rate before samples are moved


def _steady(path: Path, stamps: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the stamps without jitter, the rate, and the samples that follow a gap."""
    steps = np.diff(stamps)
    if not np.isfinite(stamps).all() or steps.min() < -1 or stamps[-1] <= stamps[0]:
        raise RecordingError(
            f"The time stamps in {path} are missing or run backwards. If it joins several "
            "recordings, export them apart."
        )
    usual = min(max(3 * np.quantile(steps, 0.995), 0.05), 1.0)
    breaks = np.flatnonzero(steps > max(usual, 2.5 * np.median(steps))) + 1
    smooth, span, n_steps = [], 0.0, 0
    for part in np.split(stamps - stamps[0], breaks):
        if len(part) > 1:
            count = np.arange(len(part)) - (len(part) - 1) / 2
            period = count @ (part - part.mean()) / (count @ count)
            line = part.mean() + period * count
            width = int(np.clip(_SMOOTHING / max(period, 1e-9), 1, len(part)))
            part = line + uniform_filter1d(part - line, width, mode="reflect")
            span, n_steps = span + period * (len(part) - 1), n_steps + len(part) - 1
        smooth.append(part)
    rate = float(f"{n_steps / span:.11g}")
    return stamps[0] + np.maximum.accumulate(np.concatenate(smooth)), rate, breaks


def from_stamps(
    path: Path,
    data: np.ndarray,
    stamps: np.ndarray,
    info: Any,
    markers: Iterable[tuple[float, float, str]],
) -> Recording:
    """Build a recording from (n_channels, n_times) samples; markers are on the stamps' clock.

    Where the rate wanders or samples are missing, each point of a steady grid takes the nearest
    sample, so that no value is invented and every marker stays at its time.
    """
    if len(stamps) != data.shape[1]:
        raise RecordingError(
            f"{path} has {data.shape[1]:,} samples but {len(stamps):,} time stamps. "
            "Export the recording again."
        )
    times, sfreq, breaks = _steady(path, np.asarray(stamps, dtype=float))
    errors = times - np.arange(len(times)) / sfreq
    start, wander = errors.mean(), np.abs(errors - errors.mean()).max()
    moved = len(breaks) or wander > max(_WANDER, 0.5 / sfreq)
    if moved:
        start, n_times = times[0], round((times[-1] - times[0]) * sfreq) + 1
        check_size(path, len(data), n_times)
        data = data[:, nearest(times, start + np.arange(n_times) / sfreq)]
    steady = mne.create_info(info["ch_names"], sfreq, info.get_channel_types())
    for ours, theirs in zip(steady["chs"], info["chs"], strict=True):
        ours["loc"][:] = theirs["loc"]
    recording = Recording(mne.io.RawArray(data, steady, verbose="error"), start=float(start))
    if moved:
        detail = f"samples placed on a steady {sfreq:.6g} Hz; they were up to {wander:.2g} s off"
        recording.note("step", "time stamps", detail)

    rows = [(onset - start, length, name) for onset, length, name in markers]
    duration = data.shape[1] / sfreq
    inside = [(max(t, 0.0), *rest) for t, *rest in rows if -0.5 / sfreq <= t < duration]
    if len(inside) < len(rows):
        detail = f"{len(rows) - len(inside)} of {len(rows)} markers lie outside the recording"
        recording.note("warning", "markers", detail)
    gaps = [(times[row - 1] - start, times[row] - times[row - 1], "BAD_gap") for row in breaks]
    if gaps:
        lost = sum(length for _, length, _ in gaps)
        detail = f"no samples for {lost:.3g} s in {len(gaps)} gap(s), marked BAD_gap"
        recording.note("warning", "time stamps", detail)
    if notes := inside + gaps:
        onsets, lengths, names = zip(*notes, strict=True)
        annotations = mne.Annotations(onsets, np.nan_to_num(lengths).clip(0), names)
        recording.raw.set_annotations(annotations, emit_warning=False, verbose="error")
    return recording

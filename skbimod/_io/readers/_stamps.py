"""From samples with time stamps to a Raw at one steady rate."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ..._trials import listing
from .._nearest import nearest
from ._annotations import Marker, annotate, mark_boundaries, place_markers
from ._clock import find_jumps, remove_jitter, repair_strays, rough_period
from ._recording import GAP, Recording, RecordingError
from ._timeline import Timeline

_WANDER = 0.02  # seconds by which stamps may leave a steady rate before samples are moved
_SHORTEST_GAP = 0.05  # seconds between two samples; less is bridged without a mark
_LONGEST_GAP = 60.0  # seconds; a longer gap is cut out instead of filled


class _Segment(NamedTuple):
    """A stretch of samples on one steady grid."""

    start: float  # the time stamp of the first point of the grid
    rows: np.ndarray  # the sample that each point takes
    gaps: list[Marker]
    moved: float  # the most that a sample was moved, in seconds


def _must_cut(steps: np.ndarray, recorded: float) -> np.ndarray:
    """Mark the jumps that are not filled: steps back, long gaps, and gaps beyond the budget.

    The shortest gaps are filled first, until there is as much filler as recorded signal.
    """
    cut = (steps < 0) | (steps > _LONGEST_GAP)
    order = np.argsort(steps)
    filler = np.cumsum(np.where(cut, 0, steps)[order])
    cut[order] |= filler > recorded
    return cut


def _segment(times: np.ndarray, rows: np.ndarray, holes: np.ndarray, sfreq: float) -> _Segment:
    """Put some samples on a steady grid. ``holes`` lists the samples that follow a gap."""
    own = np.maximum.accumulate(times[rows])
    gaps = [
        (own[row - 1], own[row] - own[row - 1], GAP) for row in np.flatnonzero(np.isin(rows, holes))
    ]
    starts = own - np.arange(len(own)) / sfreq
    wander = float(np.abs(starts - starts.mean()).max())
    if not gaps and wander <= max(_WANDER, 0.5 / sfreq):
        return _Segment(float(starts.mean()), rows, gaps, 0.0)
    grid = own[0] + np.arange(round((own[-1] - own[0]) * sfreq) + 1) / sfreq
    return _Segment(float(own[0]), rows[nearest(own, grid)], gaps, wander)


class Smoothed(NamedTuple):
    """Time stamps without their jitter."""

    times: np.ndarray
    sfreq: float
    jumps: np.ndarray  # the samples at which the stamps jump
    steps: np.ndarray  # the seconds from the sample before each of these

    @property
    def breaks(self) -> np.ndarray:
        """The samples that follow a step back, or a gap that is too long to bridge."""
        return self.jumps[(self.steps < 0) | (self.steps > max(_SHORTEST_GAP, 2.5 / self.sfreq))]


def smooth_stamps(stamps: np.ndarray) -> Smoothed | None:
    """Smooth the stamps of a file or of a live trial. Return None if they do not advance."""
    if len(stamps) < 2 or not np.isfinite(stamps).all() or (period := rough_period(stamps)) <= 0:
        return None
    stamps = repair_strays(stamps, period)
    jumps = find_jumps(stamps, period)
    return Smoothed(*remove_jitter(stamps, jumps), jumps, stamps[jumps] - stamps[jumps - 1])


def _find_segments(smoothed: Smoothed) -> list[_Segment]:
    """Return the segments between the jumps that are not filled."""
    times, sfreq, jumps, steps = smoothed
    cuts = jumps[_must_cut(steps, len(times) / sfreq)]
    holes = np.setdiff1d(smoothed.breaks, cuts)
    return [_segment(times, rows, holes, sfreq) for rows in np.split(np.arange(len(times)), cuts)]


def _make_raw(data: np.ndarray, info: Any, sfreq: float) -> Any:
    steady = mne.create_info(info["ch_names"], sfreq, info.get_channel_types())
    for ours, theirs in zip(steady["chs"], info["chs"], strict=True):
        ours["loc"][:] = theirs["loc"]
    return mne.io.RawArray(data, steady, verbose="error")


def _mark_gaps(recording: Recording, segments: list[_Segment], timeline: Timeline) -> None:
    gaps = [
        (stamp - segment.start + offset, length, name)
        for segment, offset in zip(segments, timeline.offsets, strict=True)
        for stamp, length, name in segment.gaps
    ]
    if gaps:
        annotate(recording, gaps)
        lost = sum(length for _, length, _ in gaps)
        detail = f"samples are missing for {lost:.3g} s in {len(gaps)} gap(s), marked {GAP}"
        recording.note("warning", "time stamps", detail, "gap")


def _mark_cuts(recording: Recording, timeline: Timeline) -> None:
    recording.timeline = timeline
    mark_boundaries(recording, timeline.offsets[1:], "the time stamps jump")
    told = listing(
        f"{jump:+.6g} s at {onset:.1f} s"
        for jump, onset in zip(timeline.jumps.round(2), timeline.offsets[1:], strict=True)
    )
    detail = f"the time stamps jump by {told}, and no trial crosses such a jump"
    if (timeline.jumps < 0).any():
        detail += "; if the markers' clock did not step back too, a later trial would be late"
    recording.note("warning", "time stamps", detail, "stamps_jump")


def from_stamps(
    path: Path, data: np.ndarray, stamps: np.ndarray, info: Any, markers: Sequence[Marker]
) -> Recording:
    """Build a recording from (n_channels, n_times) samples, and markers on the stamps' clock.

    Where the rate wanders or samples are missing, each point of a steady grid takes the nearest
    sample, so that no value is invented and every marker stays at its time.
    """
    stamps = np.asarray(stamps, dtype=float)
    if len(stamps) != data.shape[1]:
        raise RecordingError(
            f"{path} has {data.shape[1]:,} samples but {len(stamps):,} time stamps. "
            "Export the recording again."
        )
    if (smoothed := smooth_stamps(stamps)) is None:
        raise RecordingError(
            f"The time stamps in {path} are missing or do not advance. Export the recording again."
        )
    segments, sfreq = _find_segments(smoothed), smoothed.sfreq
    if moved := max(segment.moved for segment in segments):
        data = data[:, np.concatenate([segment.rows for segment in segments])]
    recording = Recording(_make_raw(data, info, sfreq), start=segments[0].start)
    if moved:
        detail = f"the samples were moved by up to {moved:.2g} s onto a steady {sfreq:.6g} Hz"
        recording.note("step", "time stamps", detail, "steady_rate")
    timeline = Timeline(
        np.array([segment.start for segment in segments]),
        np.array([len(segment.rows) / sfreq for segment in segments]),
    )
    _mark_gaps(recording, segments, timeline)
    if len(segments) > 1:
        _mark_cuts(recording, timeline)
    place_markers(recording, markers)
    return recording

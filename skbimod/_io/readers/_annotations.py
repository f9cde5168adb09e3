"""Markers and breaks, written as annotations on a recording's Raw."""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from ..._trials import listing
from ._recording import BOUNDARY, EXCLUDED, Recording

Marker = tuple[float, float, str]  # the onset and duration in seconds, and the name


def encoding_of(text: bytes) -> str:
    """Return UTF-8 if the text is that, or else Latin-1, which keeps every byte of a name."""
    try:
        text.decode()
    except UnicodeDecodeError:
        return "latin1"
    return "utf8"


def as_text(content: bytes) -> str:
    """Decode text of an unknown encoding without losing a byte."""
    return content.decode(encoding_of(content))


def annotate(recording: Recording, markers: Sequence[Marker]) -> None:
    """Add annotations whose onsets count from the first sample."""
    if markers:
        raw = recording.editable()
        onsets, durations, names = map(list, zip(*markers, strict=True))
        raw.annotations.append(np.add(onsets, raw.first_time), durations, names)


def place_markers(recording: Recording, markers: Sequence[Marker]) -> None:
    """Add markers that are timed by the file's clock, and log those that have no sample."""
    raw = recording.raw
    stamps = np.array([marker[0] for marker in markers], dtype=float)
    onsets = recording.raw_times(stamps - recording.start)
    duration = raw.n_times / raw.info["sfreq"]
    inside = (onsets >= -0.5 / raw.info["sfreq"]) & (onsets < duration)
    onsets = onsets.clip(0)
    lengths = np.nan_to_num([marker[1] for marker in markers]).clip(0, duration - onsets)
    placed = zip(onsets, lengths, [marker[2] for marker in markers], strict=True)
    annotate(recording, list(compress(placed, inside)))

    timeline = recording.timeline
    n_ambiguous = 0 if timeline is None else timeline.is_ambiguous(stamps).sum()
    if n_outside := (~inside).sum() - n_ambiguous:
        detail = f"{n_outside} of {len(markers)} markers lie outside the recording"
        recording.note("warning", "markers", detail, "markers_outside")
    if n_ambiguous:
        detail = (
            f"{n_ambiguous} of {len(markers)} markers were left out, because the time stamps "
            "of the samples step back, so it is not known which sample each belongs to"
        )
        recording.note("warning", "markers", detail, "markers_ambiguous")
    if n_excluded := sum(marker[2] == EXCLUDED for marker in markers):
        detail = f"{n_excluded} marker(s) were excluded in Homer, and start no trial"
        recording.note("step", "markers", detail, "excluded_markers")


def mark_boundaries(recording: Recording, onsets: Iterable[float], cause: str) -> None:
    """Mark the times at which the samples are not continuous, and log the cause."""
    if onsets := sorted(onsets):
        annotate(recording, [(onset, 0.0, BOUNDARY) for onset in onsets])
        times = listing(f"{onset:.1f}" for onset in onsets)
        detail = f"the recording is not continuous at {times} s ({cause})"
        recording.note("step", "breaks", detail, "boundary")


def respell_boundaries(recording: Recording, rows: Sequence[int], cause: str) -> None:
    """Replace a format's own annotations for a break with boundaries."""
    raw = recording.raw
    onsets = raw.annotations.onset[list(rows)] - raw.first_time
    raw.annotations.delete(list(rows))
    mark_boundaries(recording, onsets[onsets > 0], cause)

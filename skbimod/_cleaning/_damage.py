"""Invalid samples: find them, leave out the channels that they ruin, and bridge the rest."""

import math
from collections.abc import Iterator

import numpy as np

from ._cleaner import Chunk, Cleaner, Fault

# An invalid sample costs the trial around it, so damage is counted in spans of about a trial.
_TRIAL_SECONDS = 10.0
_MAX_DAMAGE = 0.1
# No live sensor holds one value for this long, and for this many samples.
_STUCK_SECONDS, _STUCK_SAMPLES = 5.0, 20
# If all channels hold their values together, the device has dropped out, and less is enough.
_DROPOUT_SECONDS, _DROPOUT_SAMPLES = 0.25, 10
# Causal cleaning cannot go back to mark the start of a flat span, so it must notice one sooner.
_CAUSAL_STUCK_SECONDS = 0.5
# A synthetic signal without noise is constant between its pulses, but never varies for this long.
_LIVE_SECONDS = 30.0


def true_spans(mask: np.ndarray) -> np.ndarray:
    """Return the first and one-past-last index of each true stretch, shape (n_spans, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def run_lengths(mask: np.ndarray, before: np.ndarray | int) -> np.ndarray:
    """Count for how many columns a mask has been true, starting from the count ``before``."""
    columns = np.arange(1, mask.shape[-1] + 1)
    return columns - np.maximum.accumulate(np.where(mask, -before, columns), axis=-1)


def blank_stuck(cleaner: Cleaner) -> None:
    """Write NaN where an otherwise live channel or device holds its values."""
    if cleaner.settings.causal:  # a warm-up has no such span, and _HoldLastValid finds later ones
        return
    stuck: list[tuple[int | slice, np.ndarray]] = list(_stuck_channels(cleaner))
    stuck += [(slice(None), span) for span in _dropouts(cleaner)]
    for rows, (start, stop) in stuck:
        cleaner.data[rows, start : stop + 1] = np.nan
    if stuck:
        cleaner.invalid_means = f"flat, {cleaner.invalid_means}"


def _dropouts(cleaner: Cleaner) -> list[np.ndarray]:
    """Find the first and last column of each span in which no channel changes."""
    shortest = max(_DROPOUT_SECONDS * cleaner.sfreq, _DROPOUT_SAMPLES)
    held = np.ones(cleaner.data.shape[1] - 1, dtype=bool)
    for values in cleaner.data:
        held &= (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        if not len(spans := _long_spans(held, shortest)):
            return []
    if held.mean() > 0.5:  # such as a signal without noise, or one that was stored at a higher rate
        return []
    # A span at either end is padding, which an EDF file needs to fill its last record.
    spans = spans[(spans[:, 0] > 0) & (spans[:, 1] < len(held))]
    return [span for span in spans if not np.isnan(cleaner.data[:, span[0]]).all()]


def _long_spans(mask: np.ndarray, shortest: float) -> np.ndarray:
    spans = true_spans(mask)
    return spans[spans[:, 1] - spans[:, 0] >= shortest]


def _stuck_channels(cleaner: Cleaner) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the row, and the first and last column, of each flat span in a live channel."""
    shortest = max(_STUCK_SECONDS * cleaner.sfreq, _STUCK_SAMPLES)
    # A flat span holds four of these samples in a row, so most channels need no closer look.
    sparse = cleaner.data[:, :: int(shortest // 4)]
    same = sparse[:, 1:] == sparse[:, :-1]
    for row in np.flatnonzero((same[:, 2:] & same[:, 1:-1] & same[:, :-2]).any(axis=1)):
        values = cleaner.data[row]
        held = (values[1:] == values[:-1]) & np.isfinite(values[1:])
        spans = _long_spans(held, shortest)
        between = np.concatenate([[0], spans.ravel(), [len(held)]]).reshape(-1, 2)
        if len(spans) and any(
            stop - start >= _LIVE_SECONDS * cleaner.sfreq and held[start:stop].mean() < 0.9
            for start, stop in between
        ):
            yield from ((int(row), span) for span in spans)


def _gaps(data: np.ndarray) -> dict[int, np.ndarray]:
    """Mark the samples that are NaN or infinite, in the rows that have any."""
    with np.errstate(invalid="ignore"):  # the sum of both infinities
        rows = np.flatnonzero(~np.isfinite(data.sum(axis=1)))
    return {int(row): ~np.isfinite(data[row]) for row in rows}


def find_unusable(cleaner: Cleaner) -> dict[int, Fault]:
    """Find the rows that are flat, or invalid so often that bridging would cost many trials."""
    gaps, invalid, faults = _gaps(cleaner.data), cleaner.invalid_means, {}
    for row, values in enumerate(cleaner.data):
        valid = values[~gaps[row]] if row in gaps else values
        if not valid.size:
            faults[row] = Fault("invalid_samples", f"{invalid} throughout")
        elif valid[0] == valid[-1] and valid.min() == valid.max():
            faults[row] = Fault("flat", "flat")
    gaps = {row: columns for row, columns in gaps.items() if row not in faults}
    # When most channels fail together, the device failed and no single channel is to blame.
    device_worked = sum(gaps.values()) <= (len(cleaner.data) - len(faults)) / 2
    # A warm-up is shorter than a trial, so there each sample counts.
    span = 1 if cleaner.settings.causal else max(1, round(_TRIAL_SECONDS * cleaner.sfreq))
    starts = np.arange(0, cleaner.data.shape[1], span)
    for row, columns in gaps.items():
        damaged = np.logical_or.reduceat(columns & device_worked, starts)
        if damaged.sum() > max(1, _MAX_DAMAGE * len(starts)):
            faults[row] = Fault("invalid_samples", f"{invalid} in {columns.sum()} samples")
    return faults


def bridge(cleaner: Cleaner) -> None:
    """Fill in the invalid samples, so that filters can run, and note them as the chunk's damage."""
    if cleaner.settings.causal:
        cleaner.invalid_means = f"flat, {cleaner.invalid_means}"
        cleaner.apply(_HoldLastValid(cleaner))
        return
    names = cleaner.names
    for row, gaps in _gaps(cleaner.data).items():
        _interpolate(cleaner.data[row], cleaner.chunk.segments)
        cleaner.chunk.damage[names[row]] = gaps


def _interpolate(values: np.ndarray, segments: list[slice]) -> None:
    """Replace the NaN of one channel in place, from the samples of the same segment."""
    typical = np.median(values[np.isfinite(values)])
    for part in (values[segment] for segment in segments):
        gaps = ~np.isfinite(part)
        if gaps.all():
            part[:] = typical
        else:
            part[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), part[~gaps])


class _GiveUp:
    """Goes on without a sensor that keeps failing, until it has ``limit`` valid samples in a row.

    A new segment begins at each change, so a trial has a sensor throughout or not at all.
    """

    def __init__(self, cleaner: Cleaner, levels: np.ndarray, limit: int) -> None:
        self.sensors, self.levels, self.limit = np.array(cleaner.sensors), levels, limit
        self.same_sensor = self.sensors[:, None] == self.sensors
        self.is_spare = np.array([[pick not in cleaner.references] for pick in cleaner.picks])
        self.n_valid = np.full(levels.shape, limit)
        self.n_failing, self.lost = np.zeros(levels.shape, int), np.zeros(levels.shape, bool)

    def __call__(self, chunk: Chunk, invalid: np.ndarray) -> np.ndarray:
        """Hold the lost sensors at one level. Return the invalid samples of the others."""
        if not (invalid.any() or self.n_failing.any()):
            return invalid
        n_valid = run_lengths(~invalid, self.n_valid)
        n_failing = run_lengths(n_valid < self.limit, self.n_failing)
        # One invalid sample counts as failing for ``limit`` samples, and is no reason to give up.
        lost = (self.same_sensor @ (n_failing > 2 * self.limit)) & self.is_spare
        lost &= lost.mean(axis=0) <= 0.5  # or else the device has failed
        changes = np.flatnonzero(np.diff(lost, prepend=self.lost).any(axis=0))
        self.n_valid, self.n_failing, self.lost = n_valid[:, -1:], n_failing[:, -1:], lost[:, -1:]
        chunk.starts = [*chunk.starts, *changes.tolist()]
        chunk.lost = {str(self.sensors[row]): lost[row] for row in np.flatnonzero(lost.any(axis=1))}
        np.copyto(chunk.data, self.levels, where=lost)
        return invalid & ~lost


class _HoldLastValid:
    """Repeats a channel's last valid sample in place of invalid ones, and notices flat spans.

    The level may have changed during a long outage, so a new segment begins after it.
    """

    def __init__(self, cleaner: Cleaner) -> None:
        data = cleaner.data
        self.names = cleaner.names
        self.limit = max(math.ceil(_CAUSAL_STUCK_SECONDS * cleaner.sfreq), _STUCK_SAMPLES)
        self.dropout_limit = max(math.ceil(_DROPOUT_SECONDS * cleaner.sfreq), _DROPOUT_SAMPLES)
        self.last = np.take_along_axis(data, np.isfinite(data).argmax(axis=1)[:, None], axis=1)
        # The electrode that a recording was referenced to is stored as zeros, and is not stuck.
        self.should_vary = np.nan_to_num(data).any(axis=1, keepdims=True)
        self.repeats = np.zeros((len(data), 1), dtype=int)
        self.outage = 0
        # Only a decoder can bridge a channel. Training trials must have all of theirs.
        has_decoder = getattr(cleaner.settings, f"{cleaner.modality}_channels")
        self.give_up = _GiveUp(cleaner, self.last, self.limit) if has_decoder else None

    def __call__(self, chunk: Chunk) -> None:
        invalid = ~np.isfinite(chunk.data)
        values = np.hstack([self.last, chunk.data])
        if invalid.any():
            last_valid = np.arange(1, values.shape[1]) - run_lengths(invalid, 0)
            chunk.data[:] = values[:, 1:] = np.take_along_axis(values, last_valid, axis=1)
        self.last = values[:, -1:].copy()

        repeated = (values[:, 1:] == values[:, :-1]) & self.should_vary
        rows = np.flatnonzero(repeated.any(axis=1))
        repeats = run_lengths(repeated[rows], self.repeats[rows])
        invalid[rows] |= repeats >= self.limit
        if len(rows) == self.should_vary.sum():
            invalid[rows] |= repeats.min(axis=0) >= self.dropout_limit
        self.repeats[:] = 0
        self.repeats[rows] = repeats[:, -1:]

        if self.give_up:
            invalid = self.give_up(chunk, invalid)
        rows = np.flatnonzero(invalid.any(axis=1))
        chunk.damage = {self.names[row]: invalid[row] for row in rows}
        if len(rows) or self.outage:
            outages = np.append(self.outage, run_lengths(chunk.invalid(), self.outage))
            ends = np.flatnonzero((outages[:-1] >= self.limit) & (outages[1:] == 0))
            chunk.starts, self.outage = [*chunk.starts, *ends.tolist()], outages[-1]

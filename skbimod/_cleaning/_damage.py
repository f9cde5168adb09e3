"""Invalid samples: find them, leave out the channels that they ruin, and bridge the rest."""

import numpy as np

from .._trials import NAMES, listing
from ._cleaner import Cleaner, Fault, true_spans

# An invalid sample costs the trial around it, so damage is counted in spans of about a trial.
_TRIAL_SECONDS = 10.0
_MAX_DAMAGE = 0.1
# No live sensor holds one value for this long, and for this many samples.
_STUCK_SECONDS, _STUCK_SAMPLES = 5.0, 20
# A synthetic signal without noise is constant between its pulses, but never varies for this long.
_LIVE_SECONDS = 30.0


def blank_stuck(cleaner: Cleaner) -> bool:
    """Write NaN where an otherwise live channel holds one value, and return whether any did."""
    shortest, found = max(_STUCK_SECONDS * cleaner.sfreq, _STUCK_SAMPLES), False
    for values in cleaner.data:
        held = (values[1:] == values[:-1]) & np.isfinite(values[1:])
        spans = true_spans(held)
        spans = spans[spans[:, 1] - spans[:, 0] >= shortest]
        between = np.concatenate([[0], spans.ravel(), [len(held)]]).reshape(-1, 2)
        if len(spans) and any(
            stop - start >= _LIVE_SECONDS * cleaner.sfreq and held[start:stop].mean() < 0.9
            for start, stop in between
        ):
            found = True
            for start, stop in spans:
                values[start : stop + 1] = np.nan
    return found


def find_unusable(cleaner: Cleaner, invalid: str) -> dict[int, Fault]:
    """Find the rows that are flat, or NaN so often that bridging would cost many trials.

    ``invalid`` says in words what the NaN stand for.
    """
    gaps = ~np.isfinite(cleaner.data)
    faults = {}
    for row, values in enumerate(cleaner.data):
        valid = values[~gaps[row]]
        if not valid.size:
            faults[row] = Fault("invalid_samples", f"{invalid} throughout")
        elif valid.min() == valid.max():
            faults[row] = Fault("flat", "flat")
    if not gaps.any():
        return faults
    alive = [row for row in range(len(gaps)) if row not in faults]
    # When most channels fail together, the device failed and no single channel is to blame.
    device_worked = gaps[alive].sum(axis=0) <= len(alive) / 2
    starts = np.arange(0, gaps.shape[1], max(1, round(_TRIAL_SECONDS * cleaner.sfreq)))
    for row in alive:
        damaged = np.logical_or.reduceat(gaps[row] & device_worked, starts)
        if damaged.sum() > max(1, _MAX_DAMAGE * len(starts)):
            faults[row] = Fault("invalid_samples", f"{invalid} in {gaps[row].sum()} samples")
    return faults


def _interpolate(values: np.ndarray, segments: list[slice]) -> None:
    """Replace the NaN of one channel in place, from the samples of the same segment."""
    typical = np.median(values[np.isfinite(values)])
    for part in (values[segment] for segment in segments):
        gaps = ~np.isfinite(part)
        if gaps.all():
            part[:] = typical
        else:
            part[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), part[~gaps])


def bridge(cleaner: Cleaner, invalid: str) -> None:
    """Interpolate over NaN, so that filters can run, and remember the spans as bad."""
    names = []
    for name, values in zip(cleaner.names, cleaner.data, strict=True):
        if (gaps := ~np.isfinite(values)).any():
            _interpolate(values, cleaner.segments)
            cleaner.invalid |= gaps
            names.append(name)
    if names:
        starts = cleaner.samples[true_spans(cleaner.invalid)[:, 0]] / cleaner.sfreq
        times = listing(f"{start:.1f}" for start in starts)
        cleaner.warn(
            "bad span",
            "invalid_samples",
            f"The {NAMES[cleaner.modality]} is {invalid} at {times} s "
            f"({cleaner.invalid.sum()} samples; {listing(names)}). Those spans are marked bad. "
            f"To keep their trials, list the channels in {cleaner.modality}_bads.",
        )

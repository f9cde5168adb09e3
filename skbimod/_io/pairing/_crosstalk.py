"""Find EEG channels that carry the trigger itself, in pulses too small to see in the recording.

Averaged over the trials of a class, such a pulse is a sudden step that the other classes lack.
"""

import math

import numpy as np
import pandas as pd

from ..._trials import LogEntry, PairedTrials, Window, listing, log_entries
from ..readers import ReadOptions, channels_named, how_to_overrule, odd_names

_AT_MARKER = (-0.1, 0.05)  # seconds in which no brain response depends on the class yet
_AROUND_MARKER = (-1.0, 1.0)
_WIDE_STEP = 0.04  # seconds; a step is measured between two samples, and between two such spans
# More trials cost time and hardly add power. Fewer samples cannot show that a step stands out.
_MAX_TRIALS, _MIN_SAMPLES = 300, 20
# A step must be this large in SDs of the channel's steps, and this large in standard errors.
_MIN_SIZE, _MIN_Z = 1.0, 6.0
_CLIP = 5  # SDs, so that an artefact in a few trials does not pass for a pulse in all


def _steps(data: np.ndarray, width: int) -> np.ndarray:
    """Return the change between neighbouring spans of ``width`` samples, in SDs."""
    sums = np.cumsum(np.pad(data - data[:, :1], ((0, 0), (1, 0))), axis=1)
    steps = sums[:, 2 * width :] - 2 * sums[:, width:-width] + sums[:, : -2 * width]
    sd = math.sqrt(math.pi / 2) * np.abs(steps).mean()
    steps /= sd or 1
    common = np.sum(np.abs(steps) > _CLIP, axis=0) > max(len(data) / 5, 2)
    return np.where(common, steps, steps.clip(-_CLIP, _CLIP))


def _stands_out(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Mark the samples at which a weighted sum of the trials has a sudden step.

    ``weights`` has shape (n_sums, n_trials).
    """
    sizes = np.abs(weights @ steps)
    z = sizes / np.linalg.norm(weights, axis=1, keepdims=True)
    # A rhythm that is locked to the marker shows at most samples, and a pulse only at its edges.
    sudden = sizes > 2 * np.quantile(sizes, 0.8, axis=1, keepdims=True)
    return (sudden & (sizes > _MIN_SIZE) & (z > _MIN_Z)).any(axis=0)


def _contrasts(labels: pd.Series) -> np.ndarray:
    """Return the weights that subtract the mean of the other classes from that of each class."""
    members = pd.get_dummies(labels.astype(str)).to_numpy().T
    counts = members.sum(axis=1, keepdims=True)
    return members / counts - ~members / (len(labels) - counts)


def _within(times: np.ndarray, window: Window) -> np.ndarray:
    return (window[0] <= times) & (times <= window[1])


def _carries_trigger(
    data: np.ndarray, times: np.ndarray, sfreq: float, contrasts: np.ndarray, is_odd: bool
) -> bool:
    """Look for a step at the marker that depends on the class, in the trials of one channel.

    For a channel with an odd name, one of those two signs is enough.
    """
    used = _within(times, _AROUND_MARKER) | is_odd
    data, times = data[:, used], times[used]
    for width in {1, max(round(_WIDE_STEP * sfreq), 1)}:
        if len(times) < max(_MIN_SAMPLES, 10 * width):
            continue
        steps = _steps(data, width)
        at_marker = _within(times[width:][: steps.shape[1]], _AT_MARKER)
        found = _stands_out(steps, contrasts) & (at_marker | is_odd)
        if is_odd:
            found |= _stands_out(steps, np.full((1, len(data)), 1 / len(data))) & at_marker
        if found.any():
            return True
    return False


def _warning(names: list[str], kept: bool, metadata: pd.DataFrame) -> LogEntry:
    fix = how_to_overrule(names[0], "eeg", kept)
    detail = (
        f"{listing(names)} may carry the trigger: it has a sudden step that repeats with the "
        f"markers, so a decoder could score well without any brain signal. {fix}"
    )
    subject = metadata["subject"].iloc[0] if "subject" in metadata else None
    return LogEntry("warning", "eeg", ", ".join(names), detail, subject, reason="trigger_crosstalk")


def check_crosstalk(X: PairedTrials, options: ReadOptions) -> PairedTrials:
    """Warn of electrodes that carry the trigger, and leave out other channels that do."""
    if X.eeg is None:
        return X
    rows = np.sort(np.random.default_rng(0).permutation(len(X))[:_MAX_TRIALS])
    labels = X.metadata["label"].iloc[rows]
    if labels.nunique() < 2:
        return X
    contrasts = _contrasts(labels)
    names, odd = list(X.eeg.ch_names), odd_names(X.eeg.ch_names)
    data, times = X.eeg.data, X.eeg.times
    given = {own for name in options.channel_types or () for own in channels_named(name, names)}
    found = [
        name
        for row, name in enumerate(names)
        if name not in given
        and _carries_trigger(data[rows, row], times, X.eeg.sfreq, contrasts, name in odd)
    ]
    if not found:
        return X
    kept, lost = [n for n in found if n not in odd], [n for n in found if n in odd]
    log = [_warning(own, own is kept, X.metadata) for own in (lost, kept) if own]
    return PairedTrials(
        **X.signals | {"eeg": X.eeg.pick([name for name in names if name not in lost])},
        metadata=X.metadata,
        log=[*log, *log_entries(X)],
        simulated=X.simulated,
        auxiliary=X.auxiliary,
        quality=X.quality.assign(kept=X.quality["kept"] & ~X.quality["channel"].isin(lost)),
    )

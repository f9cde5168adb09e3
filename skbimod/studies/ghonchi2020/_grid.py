"""Prepare trials for the scalp grid, and summarise each class on it."""

import numpy as np
import pandas as pd

from ... import PairedTrials, Resample, ScalpTensorizer, Signals
from ..._trials import NAMES, listing, missing_channels
from ._method import SFREQ


def on_the_grid(X: PairedTrials) -> tuple[PairedTrials, list[str]]:
    """Resample the channels that have a position, and return notes on those that do not."""
    kept, notes = {}, []
    for name, signals in X.signals.items():
        channels, known = np.array(signals.ch_names), np.isfinite(signals.positions).all(axis=1)
        if known.any():
            kept[name] = signals.pick(channels[known].tolist())
        if not known.all():
            which = f" channel {', '.join(channels[~known])}" if known.any() else ""
            notes.append(f"Left out, as no position on the head is known: {NAMES[name]}{which}.")
    if not kept:
        raise ValueError(
            "No channel has a position on the head, and this study maps them on a grid. Use 10-5 "
            "names for the EEG, or set a montage."
        )
    resampled = Resample(eeg=SFREQ, fnirs=SFREQ).fit_transform(X.replace(kept))
    filled = {name: _empty_missing(signals, notes) for name, signals in resampled.signals.items()}
    return resampled.replace(filled), notes


def _empty_missing(signals: Signals, notes: list[str]) -> Signals:
    """Set a channel to zero, like any empty cell of the grid, in the trials that lack it."""
    missing = missing_channels(signals)
    if not missing.any():
        return signals
    channels = listing(np.array(signals.ch_names)[missing.any(axis=0)], 12)
    notes.append(
        f"{missing.any(axis=1).sum()} trials lack {NAMES[signals.modality]} channel {channels}. "
        "The missing values were set to zero, like the empty cells of the grid."
    )
    return signals.replace(signals.map(np.nan_to_num))


def activity(X: PairedTrials, y: np.ndarray) -> pd.DataFrame:
    """Return each class's mean activity in each channel, as a z-score within the subject.

    The activity of a trial is the SD of the EEG, and the mean of the fNIRS.
    """
    parts = []
    for name, signals in X.signals.items():
        summary = np.std if name == "eeg" else np.mean
        values = signals.map(lambda data, summary=summary: summary(data, axis=2, dtype=float))  # type: ignore[misc]
        table = pd.DataFrame(values, columns=signals.ch_names)
        subjects = table.groupby(X.metadata["subject"].to_numpy())
        scores = (table - subjects.transform("mean")) / subjects.transform("std")
        means = scores.groupby(y).mean().fillna(0).rename_axis(index="class", columns="channel")
        parts.append(means.stack().reset_index(name="z").assign(modality=name))
    return pd.concat(parts, ignore_index=True)


def as_grids(X: PairedTrials, values: dict[str, np.ndarray]) -> tuple[np.ndarray, list[str]]:
    """Put values of shape (n_channels, n_maps) on the grid of these trials.

    Returns an array of shape (n_maps, n_planes, 17, 17) with NaN in empty cells, and the planes.
    """
    one = X[:1]
    frames = one.replace({name: s.replace(values[name][None]) for name, s in one.signals.items()})
    ones = frames.replace({n: s.replace(np.ones(s.shape)) for n, s in frames.signals.items()})
    tensorizer = ScalpTensorizer(17).fit(frames)
    grids, used = (np.asarray(tensorizer.transform(part))[0] for part in (frames, ones))
    return np.where(used, grids, np.nan), tensorizer.planes_

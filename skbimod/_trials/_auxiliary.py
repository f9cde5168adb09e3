"""The signals that trials keep aside for control analyses, and that no decoder sees."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ._channels import NAMES, Channels
from ._join import join_signals, same_times
from ._log import LogEntry, listing
from ._signals import Signals

# The modality whose device records each kind of auxiliary channel.
RECORDED_WITH = {"eog": "eeg", "emg": "eeg", "short": "fnirs"}


def check_auxiliary(auxiliary: Mapping[str, Signals] | None, n_trials: int) -> dict[str, Signals]:
    """Return the auxiliary signals as a dict, after checking that they match the trials."""
    checked = dict(auxiliary or {})
    for name, signals in checked.items():
        if not isinstance(name, str) or not isinstance(signals, Signals):
            raise TypeError(
                f"auxiliary must map names to Signals; got {name!r}: {type(signals).__name__}. "
                "Use PairedTrials.from_arrays for arrays."
            )
        if len(signals) != n_trials:
            raise ValueError(f"auxiliary[{name!r}] has {len(signals)} rows for {n_trials} trials.")
    return checked


def auxiliary_from_array(name: str, data: Any, recorded: Mapping[str, Signals]) -> Signals:
    """Wrap an array that has the same sample times as the modality it was recorded with."""
    if isinstance(data, Signals):
        return data
    if name not in RECORDED_WITH:
        raise ValueError(f"The keys of auxiliary must be {listing(RECORDED_WITH)}; got {name!r}.")
    modality, array = RECORDED_WITH[name], np.asarray(data)
    if modality not in recorded:
        raise ValueError(
            f"auxiliary[{name!r}] takes its sampling rate from the {NAMES[modality]}, which is "
            f"absent. Pass {modality}, or pass Signals in place of the array."
        )
    main = recorded[modality]
    if array.ndim != 3 or array.shape[::2] != main.shape[::2] or not array.shape[1]:
        raise ValueError(
            f"auxiliary[{name!r}] must have shape ({len(main)}, n_channels, {main.shape[2]}), "
            f"like the {NAMES[modality]}; got {array.shape}. For another rate, pass Signals."
        )
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise ValueError(f"auxiliary[{name!r}] must hold real numbers, without NaN or infinity.")
    channels = Channels.numbered(modality, array.shape[1])
    if modality == "eeg":
        names = tuple(f"{name.upper()}{number + 1}" for number in range(array.shape[1]))
        channels = replace(channels, names=names, types=(name,) * len(names))
    floats = array if array.dtype.kind == "f" else array.astype(float)
    return Signals(floats, main.sfreq, main.tmin, channels)


def follow_trials(
    auxiliary: Mapping[str, Signals], old: pd.DataFrame, new: pd.DataFrame
) -> dict[str, Signals]:
    """Return the auxiliary rows that belong to the rows of new metadata.

    Rows are matched by ``trial`` where possible, and otherwise by position. If neither works, the
    new rows are not the recorded trials, and nothing is returned.
    """
    if auxiliary and "trial" in new and not np.array_equal(new["trial"], old["trial"]):
        firsts = np.flatnonzero(~old["trial"].duplicated())
        found = pd.Index(old["trial"].iloc[firsts]).get_indexer(new["trial"])
        if (found >= 0).all():
            return {name: signals[firsts[found]] for name, signals in auxiliary.items()}
    return dict(auxiliary) if len(new) == len(old) else {}


def _distinct(signals: Signals) -> tuple[Signals, np.ndarray]:
    """Return the rows without the repeats that windows bring, and each row's index among them."""
    places = np.column_stack([signals._rows, signals._starts])
    _, firsts, rows = np.unique(places, axis=0, return_index=True, return_inverse=True)
    return signals[firsts], rows.ravel()


def join_auxiliary(
    parts: Sequence[Mapping[str, Signals]], lengths: Sequence[int], log: list[LogEntry]
) -> dict[str, Signals]:
    """Stack the auxiliary signals of several parts, with NaN for what a part did not record."""
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        first, *others = (part[name] for part in parts if name in part)
        if not all(same_times(first, other) for other in others):
            why = "the parts hold these auxiliary signals at different rates or times"
            log.append(
                LogEntry("dropped channel", first.modality, name, why, reason="unequal_times")
            )
            continue
        blank = first.replace(np.full((1, *first.shape[1:]), np.nan, dtype=first._buffer.dtype))
        pieces: list[Signals] = []
        rows = []
        for part, length in zip(parts, lengths, strict=True):
            piece, index = _distinct(part[name]) if name in part else (blank, np.zeros(length, int))
            rows.append(index + sum(len(earlier) for earlier in pieces))
            pieces.append(piece)
        joined[name] = join_signals(pieces, "outer", log)[np.concatenate(rows)]
    return joined

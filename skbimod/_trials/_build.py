"""Signals from arrays and from MNE Epochs, and the pairing of two Epochs by trial identity."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._channels import MODALITIES, NAMES, Channels
from ._log import LogEntry
from ._samples import check_values
from ._signals import Signals

_TYPES = {"eeg": {"eeg", "csd"}, "fnirs": {"hbo", "hbr", "fnirs_od", "fnirs_cw_amplitude"}}
_GIVE_IDENTITY = (
    "Give both a metadata column 'trial' that names each trial, or use pair_recordings."
)


def signals_from_array(
    modality: str,
    data: ArrayLike,
    sfreq: float | None,
    tmin: float = 0.0,
    names: Sequence[str] | None = None,
    positions: ArrayLike | None = None,
) -> Signals:
    """Wrap an array of shape (n_trials, n_channels, n_times), after checking it."""
    array = np.asarray(data)
    if array.ndim != 3 or 0 in array.shape[1:] or array.dtype.kind not in "fiu":
        raise ValueError(
            f"{modality} must be real numbers of shape (n_trials, n_channels, n_times); "
            f"got {array.dtype} of shape {array.shape}."
        )
    if array.dtype not in (np.float32, np.float64):
        array = array.astype(float)
    if not isinstance(sfreq, Real) or not 0 < float(sfreq) < np.inf:
        raise ValueError(f"{modality}_sfreq must be the sampling rate in hertz; got {sfreq!r}.")
    if names is None:
        channels = Channels.numbered(modality, array.shape[1], positions)
    elif len(names) == array.shape[1]:
        channels = Channels.from_names(modality, names, positions)
    else:
        raise ValueError(
            f"{modality}_channels has {len(names)} names for {array.shape[1]} channels. The array "
            f"must have shape (n_trials, n_channels, n_times); got {array.shape}."
        )
    signals = Signals(array, float(sfreq), tmin, channels)
    check_values(signals)
    return signals


def modalities_in(epochs: Any) -> list[str]:
    """List the modalities that an Epochs has channels of."""
    return [name for name in MODALITIES if _TYPES[name] & set(epochs.get_channel_types())]


def _signals_from_epochs(modality: str, epochs: Any, log: list[LogEntry]) -> Signals:
    picks = []
    for pick, kind in enumerate(epochs.get_channel_types()):
        name = epochs.ch_names[pick]
        if kind not in _TYPES[modality]:
            log.append(
                LogEntry(
                    "dropped channel", modality, name, f"its type is {kind}", reason="other_type"
                )
            )
        elif name in epochs.info["bads"]:
            log.append(
                LogEntry("dropped channel", modality, name, "marked bad", reason="marked_bad")
            )
        else:
            picks.append(pick)
    if not picks:
        raise ValueError(
            f"The Epochs given as {modality} have no good {NAMES[modality]} channel, only "
            f"{sorted(set(epochs.get_channel_types()))}. Check the order of the arguments, the "
            "channel types and info['bads']."
        )
    channels = Channels.from_info(modality, epochs.info, picks)
    data = epochs.get_data(picks=picks, verbose="error")
    signals = Signals(data, epochs.info["sfreq"], epochs.tmin, channels)
    check_values(signals)
    return signals


def _identities(both: dict[str, Any]) -> dict[str, pd.Index]:
    """Name each epoch's trial, in the same terms for both modalities."""
    if all(e.metadata is not None and "trial" in e.metadata for e in both.values()):
        ids = {name: pd.Index(epochs.metadata["trial"]) for name, epochs in both.items()}
        if len(ids) == 2 and not all(index.is_unique for index in ids.values()):
            raise ValueError("The metadata column 'trial' repeats. Give each epoch its own value.")
        return ids
    if len({len(epochs.drop_log) for epochs in both.values()}) == 1:
        return {name: pd.Index(epochs.selection) for name, epochs in both.items()}
    # One event list may hold markers, such as rest, that were never trials.
    asked = {
        name: np.flatnonzero([reasons != ("IGNORED",) for reasons in epochs.drop_log])
        for name, epochs in both.items()
    }
    if len(asked["eeg"]) != len(asked["fnirs"]):
        raise ValueError(
            f"The EEG Epochs were cut from {len(asked['eeg'])} trials and the fNIRS Epochs from "
            f"{len(asked['fnirs'])}, so their numbers do not identify a trial. {_GIVE_IDENTITY}"
        )
    return {name: pd.Index(np.searchsorted(asked[name], e.selection)) for name, e in both.items()}


def _event_names(epochs: Any) -> np.ndarray:
    names = {code: name for name, code in epochs.event_id.items()}
    return np.array([names[code] for code in epochs.events[:, 2]], dtype=str)


def _has_real_onsets(epochs: Any) -> bool:
    """Tell event samples from the evenly spaced numbers that stand in for them in EpochsArray."""
    samples = epochs.events[np.argsort(epochs.selection), 0]
    steps = np.diff(samples) / np.diff(np.sort(epochs.selection)).clip(1)
    return len(steps) > 0 and not (
        (steps == steps[0]).all() and (isinstance(epochs, mne.EpochsArray) or steps[0] == 1)
    )


def _check_same_trials(eeg: Any, fnirs: Any, rows: dict[str, np.ndarray]) -> None:
    """Refuse a pairing that the labels or the onsets contradict."""
    ours, theirs = _event_names(eeg)[rows["eeg"]], _event_names(fnirs)[rows["fnirs"]]
    n_combinations = len(set(zip(ours, theirs, strict=True)))
    same_words = set(ours) == set(theirs) and not np.char.isdigit(ours).any()
    if n_combinations > max(len(set(ours)), len(set(theirs))) or (
        same_words and (ours != theirs).any()
    ):
        raise ValueError(
            "The EEG and fNIRS Epochs give different labels to trials of the same number, so "
            f"they are not the same trials. {_GIVE_IDENTITY}"
        )
    if len(ours) > 4 and _has_real_onsets(eeg) and _has_real_onsets(fnirs):
        eeg_gaps = np.diff(eeg.events[rows["eeg"], 0])
        fnirs_gaps = np.diff(fnirs.events[rows["fnirs"], 0])
        # Events keep their first rate when Epochs are resampled, so estimate the ratio.
        expected = eeg_gaps * np.median(fnirs_gaps) / np.median(eeg_gaps)
        if np.mean(np.abs(fnirs_gaps - expected) > 2 + 0.05 * np.abs(expected)) > 0.25:
            raise ValueError(
                "The intervals between trials differ in the EEG and the fNIRS Epochs, so they "
                f"are not the same trials. {_GIVE_IDENTITY}"
            )


def pair_epochs(eeg: Any, fnirs: Any) -> dict[str, Any]:
    """Return the arguments of a ``PairedTrials`` that holds the trials both Epochs have."""
    both = {}
    for name, epochs in zip(MODALITIES, (eeg, fnirs), strict=True):
        if isinstance(epochs, mne.BaseEpochs):
            both[name] = epochs if epochs.preload else epochs.copy().drop_bad(verbose="error")
        elif epochs is not None:
            raise TypeError(f"{name} must be mne.Epochs or None; got {type(epochs).__name__}.")
    if not both:
        raise ValueError("Give Epochs for eeg, for fnirs or for both.")

    log: list[LogEntry] = []
    ids = _identities(both)
    first = next(iter(both))
    trials, rows = ids[first], {first: np.arange(len(ids[first]))}
    if len(both) == 2:
        trials = ids["eeg"][ids["eeg"].isin(ids["fnirs"])]
        if trials.empty:
            raise ValueError(f"The EEG and fNIRS Epochs share no trial. {_GIVE_IDENTITY}")
        rows = {name: index.get_indexer(trials) for name, index in ids.items()}
        _check_same_trials(both["eeg"], both["fnirs"], rows)
        for name, other in (MODALITIES, MODALITIES[::-1]):
            why = f"absent from the {NAMES[name]} Epochs"
            lost = ids[other][~ids[other].isin(trials)]
            log += [
                LogEntry("dropped trial", name, str(trial), why, reason="one_modality_only")
                for trial in lost
            ]

    metadata = pd.DataFrame({"trial": trials, "label": _event_names(both[first])[rows[first]]})
    if _has_real_onsets(timed := both[first]):
        # Events count samples of the recording, whose rate MNE keeps when Epochs are resampled.
        sfreq = getattr(timed, "_raw_sfreq", timed.info["sfreq"])
        metadata["onset"] = timed.events[rows[first], 0] / sfreq
    for name, epochs in reversed(both.items()):
        if epochs.metadata is not None:
            for column, values in epochs.metadata.iloc[rows[name]].items():
                if column != "trial":
                    metadata[column] = values.array
    signals = {name: _signals_from_epochs(name, e, log)[rows[name]] for name, e in both.items()}
    return {**signals, "metadata": metadata, "log": log}

"""Trials from MNE Epochs, paired by trial identity."""

from typing import Any

import mne
import numpy as np
import pandas as pd

from ._channels import MODALITIES, NAMES, Channels, are_short
from ._log import LogEntry
from ._samples import check_values
from ._signals import Signals

_TYPES = {"eeg": {"eeg", "csd"}, "fnirs": {"hbo", "hbr", "fnirs_od", "fnirs_cw_amplitude"}}
_GIVE_IDENTITY = (
    "Add to both Epochs a metadata column 'trial' that names each trial, or use pair_recordings."
)


def modalities_in(epochs: Any) -> list[str]:
    """List the modalities that an Epochs has channels of."""
    return [name for name in MODALITIES if _TYPES[name] & set(epochs.get_channel_types())]


def _copy_channels(modality: str, epochs: Any, picks: list[int]) -> Signals:
    data = epochs.get_data(picks=picks, verbose="error")
    channels = Channels.from_info(modality, epochs.info, picks)
    return Signals(data, epochs.info["sfreq"], epochs.tmin, channels)


def _auxiliary_picks(modality: str, epochs: Any) -> dict[str, list[int]]:
    """Find the good EOG and EMG channels of EEG Epochs, or the short channels of fNIRS Epochs."""
    kinds = np.array(epochs.get_channel_types())
    if modality == "eeg":
        masks = {"eog": kinds == "eog", "emg": kinds == "emg"}
    else:
        distances = mne.preprocessing.nirs.source_detector_distances(epochs.info, "all")
        masks = {"short": np.isin(kinds, ["hbo", "hbr"]) & are_short(distances)}
    good = ~np.isin(epochs.ch_names, epochs.info["bads"])
    found = {name: np.flatnonzero(mask & good).tolist() for name, mask in masks.items()}
    return {name: picks for name, picks in found.items() if picks}


def _signals_from_epochs(modality: str, epochs: Any, log: list[LogEntry]) -> Signals:
    picks = []
    for pick, kind in enumerate(epochs.get_channel_types()):
        name = epochs.ch_names[pick]
        if kind not in _TYPES[modality]:
            why = f"its type is {kind}"
            log.append(LogEntry("dropped channel", modality, name, why, reason="other_type"))
        elif name in epochs.info["bads"]:
            why = "marked bad"
            log.append(LogEntry("dropped channel", modality, name, why, reason="marked_bad"))
        else:
            picks.append(pick)
    if not picks:
        raise ValueError(
            f"The Epochs given as {modality} have no good {NAMES[modality]} channel, only "
            f"{sorted(set(epochs.get_channel_types()))}. Check the order of the arguments, the "
            "channel types and info['bads']."
        )
    signals = _copy_channels(modality, epochs, picks)
    check_values(signals)
    return signals


def _identities(both: dict[str, Any]) -> dict[str, pd.Index]:
    """Name each epoch's trial, in the same terms for both modalities."""
    if all(e.metadata is not None and "trial" in e.metadata for e in both.values()):
        ids = {name: pd.Index(epochs.metadata["trial"]) for name, epochs in both.items()}
        if len(ids) == 2 and all("window" in e.metadata for e in both.values()):
            columns = ["trial", "window"]
            ids = {name: pd.MultiIndex.from_frame(e.metadata[columns]) for name, e in both.items()}
        if len(ids) == 2 and not all(index.is_unique for index in ids.values()):
            raise ValueError("The metadata column 'trial' repeats. Each epoch needs its own value.")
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
    """Return whether the events are real samples, and not the even steps of an EpochsArray."""
    samples = epochs.events[np.argsort(epochs.selection), 0]
    steps = np.diff(samples) / np.diff(np.sort(epochs.selection)).clip(1)
    return len(steps) > 0 and not (
        (steps == steps[0]).all() and (isinstance(epochs, mne.EpochsArray) or steps[0] == 1)
    )


def _event_rate(epochs: Any) -> float:
    """Return the rate at which the events count samples. Resampling Epochs does not change it."""
    # MNE reveals this rate only through the time of an annotation relative to an epoch.
    last = epochs[int(epochs.events[:, 0].argmax())]
    whole = mne.Annotations(0, np.finfo(np.float32).max, "recording", last.info["meas_date"])
    ((start, *_),) = last.set_annotations(whole, verbose="error").get_annotations_per_epoch()[0]
    return float(last.events[0, 0] / -start)


def _metadata(both: dict[str, Any], trials: pd.Index, rows: dict[str, np.ndarray]) -> pd.DataFrame:
    """Describe the shared trials. Where both Epochs have a column, the EEG's is used."""
    first, epochs = next(iter(both.items()))
    labels = _event_names(epochs)[rows[first]]
    metadata = pd.DataFrame({"trial": trials.get_level_values(0), "label": labels})
    if _has_real_onsets(epochs):
        metadata["onset"] = epochs.events[rows[first], 0] / _event_rate(epochs)
    for name, epochs in reversed(both.items()):
        if epochs.metadata is not None:
            for column, values in epochs.metadata.iloc[rows[name]].items():
                if column != "trial":
                    metadata[column] = values.array
    return metadata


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
        raise ValueError("Pass Epochs for eeg, for fnirs or for both.")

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

    auxiliary = {
        key: _copy_channels(name, epochs, picks)[rows[name]]
        for name, epochs in both.items()
        for key, picks in _auxiliary_picks(name, epochs).items()
    }
    signals = {name: _signals_from_epochs(name, e, log)[rows[name]] for name, e in both.items()}
    return {
        **signals,
        "metadata": _metadata(both, trials, rows),
        "log": log,
        "auxiliary": auxiliary,
    }

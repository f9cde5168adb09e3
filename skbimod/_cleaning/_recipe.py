"""Keep the cleaning true to the channels that a decoder ends up with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._trials import PairedTrials
from ._settings import Preprocessing, as_preprocessing

# For each step that a recording may not allow: the reason that it logs, and the value for "off".
_SKIPPABLE = {
    "eeg_notch": ("notch", None),
    "eeg_reference": ("reference", None),
    "eeg_eog_regression": ("eog_regression", False),
    "eeg_ica": ("ocular_ica", False),
    "fnirs_short_regression": ("short_regression", False),
}


def pin_to_trials(
    preprocessing: Preprocessing | Mapping[str, Any] | str | None, X: PairedTrials
) -> Preprocessing:
    """Return the settings that clean a new recording as these trials were cleaned.

    They name the channels of the trials and the electrodes that served as mastoids. A step that
    the recordings of the trials did not allow is switched off.
    """
    settings, log = as_preprocessing(preprocessing), X.log
    if "subject" in X.metadata:  # a subset of trials keeps the log of all people
        log = log[log["subject"].isin(X.metadata["subject"]) | log["subject"].isna()]
    changes: dict[str, Any] = {
        f"{name}_channels": signals.ch_names for name, signals in X.signals.items()
    }
    steps = log[log["kind"] == "step"]
    for name, (reason, off) in _SKIPPABLE.items():
        # Trials that were cleaned elsewhere have neither row, and keep the setting.
        if (log["item"] == name).any() and not (steps["reason"] == reason).any():
            changes[name] = off
    references = log.loc[(log["kind"] == "dropped channel") & (log["reason"] == "reference")]
    if settings.eeg_reference == "mastoids" and references["item"].nunique() == 2:
        changes["eeg_reference"] = references["item"].unique().tolist()
    return replace(settings, **changes)


def retake_average(X: PairedTrials) -> PairedTrials:
    """Take the average reference again, if the EEG has one and channels may have been left out.

    The result is the same as if those channels had never entered the average.
    """
    log = X.log
    if X.eeg is None or not ((log["reason"] == "reference") & (log["detail"] == "average")).any():
        return X
    data = X.eeg.data
    works = data.any(axis=2, keepdims=True)  # a channel that failed in a causal run stays zero
    mean = data.sum(axis=1, keepdims=True) / works.sum(axis=1, keepdims=True).clip(1)
    data = np.subtract(data, mean, out=np.zeros_like(data), where=works)
    return X.replace({**X.signals, "eeg": X.eeg.replace(data)})

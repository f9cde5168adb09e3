"""How the default model of each modality is stored, in both versions of the model file."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._trials import Channels, PairedTrials, Signals
from ._defaults import eeg_model, fnirs_model
from ._modality_fusion import ModalityFusion

Arrays = dict[str, np.ndarray]


def write_models(models: dict[str, Pipeline], fusion: ModalityFusion, arrays: Arrays) -> dict:
    """Describe the models for the header, and add their numbers to ``arrays``."""
    parts = {}
    for name, pipeline in models.items():
        first = pipeline[0]
        if name == "eeg":
            arrays["eeg_reference"] = pipeline["tangent"].reference_
            part = {"channels": first.ch_names_[name], "sfreq": first.sfreq_[name]}
            part |= {"band": first.eeg, "window": pipeline["crop"].eeg}
        else:
            part = {"channels": first.ch_names_, "sfreq": first.sfreq_}
            part |= {"windows": first.windows_, "baseline": first.baseline_}
        arrays[f"{name}_coef"] = pipeline[-1].coef_
        arrays[f"{name}_intercept"] = pipeline[-1].intercept_
        arrays[f"{name}_log_prior"] = fusion.priors[name]
        parts[name] = part | {
            "scale": fusion.scales[name],
            "weight_together": fusion.together[name],
            "weight_alone": fusion.alone[name],
        }
    return parts


def _rebuild(name: str, part: dict[str, Any], arrays: Arrays, classes: np.ndarray) -> Pipeline:
    if name == "eeg":
        spans = [tuple(part["window"])]
        pipeline = eeg_model(tuple(part["band"]), spans[0])
        pipeline["tangent"].reference_ = arrays["eeg_reference"]
        unlearned = pipeline[:-2]
    else:
        windows = [tuple(window) for window in part["windows"]]
        baseline = part["baseline"] and tuple(part["baseline"])
        pipeline = fnirs_model(windows, baseline)
        spans, unlearned = [*windows, baseline or windows[0]], pipeline[:-1]
    # The first steps learn only channels and rate, so any trial of that shape fits them.
    shape = (1, len(part["channels"]), int(np.ptp(spans) * part["sfreq"]) + 2)
    noise = np.random.default_rng(0).normal(size=shape)
    trial = Signals(
        noise, part["sfreq"], np.min(spans), Channels.from_names(name, part["channels"])
    )
    unlearned.fit(PairedTrials(**{name: trial}))  # type: ignore[arg-type]
    linear = pipeline[-1]
    linear.coef_, linear.intercept_ = arrays[f"{name}_coef"], arrays[f"{name}_intercept"]
    linear.classes_, linear.n_features_in_ = classes, linear.coef_.shape[1]
    return pipeline


def read_models(
    parts: dict[str, Any], arrays: Arrays, classes: np.ndarray
) -> tuple[dict[str, Pipeline], ModalityFusion]:
    """Rebuild what ``write_models`` described."""
    models = {name: _rebuild(name, part, arrays, classes) for name, part in parts.items()}
    # Version 1 had no class weights, and so only one prior.
    priors = {name: arrays.get(f"{name}_log_prior", arrays["log_prior"]) for name in parts}
    scales, together, alone = (
        {name: part[key] for name, part in parts.items()}
        for key in ("scale", "weight_together", "weight_alone")
    )
    return models, ModalityFusion(priors, scales, together, alone)

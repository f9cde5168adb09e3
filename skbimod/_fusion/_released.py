"""Read the decoders of earlier releases: their pickles, and model files of versions 1 and 2."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._cleaning import as_preprocessing
from .._features import shrunk_covariances
from .._transformers import Align
from .._trials import Channels, PairedTrials, Signals
from ._per_modality import eeg_model, fnirs_model, fusion_of_modalities
from ._rule import Fusion, Gauge, Panel
from ._view_weights import Calibration
from ._views import WIDE_BAND

Arrays = dict[str, np.ndarray]
Steps = list[tuple[str, Any]]


@dataclass(frozen=True)
class OAS:
    """The covariance estimator that earlier pickles name. New models use ``EEGCovariances``."""

    def __call__(self, data: np.ndarray) -> np.ndarray:
        """Return the shrunk covariances, shape (..., n_channels, n_channels)."""
        return shrunk_covariances(data)


class _Attributes:
    """Receives the attributes of a class that only earlier pickles name."""


ModalityFusion = Rescaling = ViewFusion = _Attributes


def _fusion_of_views(
    rescalings: Mapping[str, Any],
    calibration: Calibration,
    reads: dict[str, list[str]],
    weights: Mapping[str, dict[str, float]],
    alone: Mapping[str, float],
) -> Fusion:
    """Put all views into one panel that is fully trusted, as they were before panels."""
    gauges = {}
    for position, (name, old) in enumerate(rescalings.items()):
        gauges[name] = Gauge(own := calibration.of_view(position))
        if old is not None:
            centred = replace(own, offsets=own.offsets - old.centre)
            gauges[name] = Gauge(centred, old.log_prior, old.size)
    panels = {key: [Panel(own)] for key, own in weights.items()}
    return Fusion(gauges, reads, panels, {name: Panel({name: w}) for name, w in alone.items()})


def upgraded_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a pickled ``HybridClassifier`` in their present form."""
    if "_together" in state:  # version 0.1 held the fusion in separate attributes
        state = dict(state, view_weights_=state["weights_"])
        priors = dict.fromkeys(state["estimators_"], state["_log_prior"])
        learned = [state.pop(name) for name in ("_scales", "_together", "_alone")]
        return state | {"_fusion": fusion_of_modalities(priors, *learned)}
    if isinstance(old := state.get("_fusion"), _Attributes):
        make: Any = fusion_of_modalities if hasattr(old, "together") else _fusion_of_views
        return state | {"_fusion": make(**vars(old))}
    return state


def upgraded_header(header: dict[str, Any]) -> dict[str, Any]:
    """Turn a header of version 1 into one of version 2."""
    models, pairing = header["models"], header["pairing"]
    if "fnirs" in models:  # it was trained with every optode pair, however far apart
        cleaning = asdict(as_preprocessing(pairing.get("preprocessing")))
        pairing = pairing | {"preprocessing": cleaning | {"fnirs_max_distance": None}}
    return header | {
        "pairing": pairing,
        "eeg_band": models["eeg"]["band"] if "eeg" in models else WIDE_BAND,
        "class_weight": None,
        "align": None,
        "inner_accuracy": {name: part["inner_accuracy"] for name, part in models.items()},
        "steps": [],
    }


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


def _read_models(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Fusion]:
    parts, classes = header["models"], np.array(header["classes"])
    models = {name: _rebuild(name, part, arrays, classes) for name, part in parts.items()}
    # Version 1 had no class weights, and so only one prior.
    priors = {name: arrays.get(f"{name}_log_prior", arrays["log_prior"]) for name in parts}
    learned = (
        {name: part[key] for name, part in parts.items()}
        for key in ("scale", "weight_together", "weight_alone")
    )
    return models, fusion_of_modalities(priors, *learned)


def _read_views(
    header: dict[str, Any], arrays: Arrays, read_steps: Callable[[list], Steps]
) -> tuple[dict[str, Any], Fusion]:
    described = header["views"]
    views = {name: Pipeline(read_steps(part["steps"])) for name, part in described.items()}
    return views, _fusion_of_views(
        rescalings=dict.fromkeys(views),
        calibration=Calibration(*(arrays[f"evidence_{n}"] for n in ("offsets", "bounds", "noise"))),
        reads={name: part["reads"] for name, part in described.items()},
        weights=header["weights"],
        alone={name: part["weight_alone"] for name, part in described.items()},
    )


def state_in_version_2(
    header: dict[str, Any], arrays: Arrays, read_steps: Callable[[list], Steps]
) -> dict[str, Any]:
    """Return the attributes of the ``HybridClassifier`` that a header of version 2 describes."""
    if "models" in header:
        views, (models, fusion) = None, _read_models(header, arrays)
    else:
        models, fusion = _read_views(header, arrays, read_steps)
        views = header["chosen_views"] or models
    class_weight = header["class_weight"]
    return {
        "modality": header["modality"],
        "views": views,
        "class_weight": dict(class_weight) if isinstance(class_weight, list) else class_weight,
        "align": header["align"] and Align(**header["align"]),
        "eeg_band": tuple(header["eeg_band"]),
        "classes_": np.array(header["classes"]),
        "estimators_": models,
        "weights_": fusion.shares(),
        "view_weights_": fusion.view_shares(),
        "inner_accuracy_": header["inner_accuracy"],
        "_fusion": fusion,
        "_log_prior": arrays["log_prior"],
    }

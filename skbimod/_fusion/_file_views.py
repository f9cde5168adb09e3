"""How views and other steps are stored: each by its name, parameters and fitted attributes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .. import _features, _transformers
from .._trials import state_of
from ._file_models import Arrays
from ._ridge import RidgeLDA
from ._view_fusion import ViewFusion
from ._view_weights import Calibration

Steps = Sequence[tuple[str, Any]]
CANNOT_STORE = (
    "A model file holds a HybridClassifier with built-in views or default models, and cannot hold "
    "{}. Use pickle for other estimators."
)
# A file can name these classes and no others, so it cannot make any other code run.
_STORABLE = {
    kind.__name__: kind
    for kind in (
        RidgeLDA,
        _features.EEGBandPower,
        _features.EEGCovariances,
        _features.EEGPeakPower,
        _features.EEGWaveform,
        _features.FNIRSSlope,
        _features.FNIRSWindowMean,
        _features.HRFBeta,
        _features.TangentVectors,
        _transformers.Align,
        _transformers.BandPass,
        _transformers.Baseline,
        _transformers.Crop,
        _transformers.Resample,
        _transformers.Scale,
    )
}


def _encode(value: Any, arrays: Arrays) -> Any:
    """Turn a value into JSON that remembers its containers. Arrays of numbers go to ``arrays``."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return {"labels": value.tolist()}
    if isinstance(value, np.ndarray):
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, dict):
        return {"dict": [[key, _encode(part, arrays)] for key, part in value.items()]}
    if isinstance(value, list | tuple):
        parts = [_encode(part, arrays) for part in value]
        return {"tuple": parts} if isinstance(value, tuple) else parts
    return value


def _decode(value: Any, arrays: Arrays) -> Any:
    match value:
        case {"labels": labels}:
            return np.array(labels)
        case {"array": name}:
            return arrays[name]
        case {"dict": pairs}:
            return {key: _decode(part, arrays) for key, part in pairs}
        case {"tuple": parts}:
            return tuple(_decode(parts, arrays))
        case list():
            return [_decode(part, arrays) for part in value]
    return value


def write_steps(steps: Steps, arrays: Arrays) -> list[dict[str, Any]]:
    """Describe fitted steps for the header, and add their numbers to ``arrays``."""
    described = []
    for name, step in steps:
        if type(step) not in _STORABLE.values():
            raise ValueError(CANNOT_STORE.format(type(step).__name__))
        state = {key: _encode(value, arrays) for key, value in state_of(step).items()}
        described.append({"name": name, "class": type(step).__name__, "state": state})
    return described


def read_steps(described: list[dict[str, Any]], arrays: Arrays) -> list[tuple[str, Any]]:
    """Rebuild what ``write_steps`` described."""
    steps = []
    for entry in described:
        state = {key: _decode(value, arrays) for key, value in entry["state"].items()}
        parameters = {key: value for key, value in state.items() if not key.endswith("_")}
        step = _STORABLE[entry["class"]](**parameters)
        for key in state.keys() - parameters.keys():
            if key.startswith("_"):
                raise KeyError(key)  # only public attributes are ever stored
            setattr(step, key, state[key])
        steps.append((entry["name"], step))
    return steps


def write_views(views: dict[str, Any], fusion: ViewFusion, arrays: Arrays) -> dict[str, Any]:
    """Describe the views and their fusion for the header, and add their numbers to ``arrays``."""
    described = {}
    for name, view in views.items():
        if fusion.rescalings[name] is not None:
            raise ValueError(CANNOT_STORE.format(f"the view {name!r}"))
        described[name] = {
            "steps": write_steps(view.steps, arrays),
            "reads": fusion.reads[name],
            "weight_alone": fusion.alone[name],
        }
    arrays.update({f"evidence_{name}": array for name, array in vars(fusion.calibration).items()})
    return {"views": described, "weights": fusion.weights}


def read_views(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Pipeline], ViewFusion]:
    """Rebuild what ``write_views`` described."""
    described = header["views"]
    views = {name: Pipeline(read_steps(part["steps"], arrays)) for name, part in described.items()}
    return views, ViewFusion(
        rescalings=dict.fromkeys(views),
        calibration=Calibration(*(arrays[f"evidence_{n}"] for n in ("offsets", "bounds", "noise"))),
        reads={name: part["reads"] for name, part in described.items()},
        weights=header["weights"],
        alone={name: part["weight_alone"] for name, part in described.items()},
    )

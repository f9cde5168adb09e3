"""The stored format of a fitted decoder, which holds its numbers and no code.

Each object is stored as the name of its class and its attributes. A name is only ever looked up,
among the classes below and those that the caller trusts.
"""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import asdict, is_dataclass
from os import PathLike
from typing import Any

import numpy as np
from sklearn import decomposition, discriminant_analysis, impute, linear_model, preprocessing
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from .. import _features, _transformers
from .._adaptation import Recipe
from .._trials import read_archive, write_archive
from ._hybrid import HybridClassifier
from ._released import Arrays, Steps, state_in_version_2, upgraded_header
from ._ridge import RidgeLDA
from ._rule import Fusion, Gauge, Panel
from ._view_weights import Calibration

VERSION = 3
_KNOWN = {
    kind.__name__: kind
    for kinds in (
        (HybridClassifier, RidgeLDA, Fusion, Gauge, Panel, Calibration, Recipe),
        (_features.EEGBandPower, _features.EEGCovariances, _features.EEGPeakPower),
        (_features.EEGWaveform, _features.TangentVectors, _features.MutualInfoSelector),
        (_features.FNIRSSlope, _features.FNIRSWindowMean, _features.HRFBeta),
        (_transformers.Align, _transformers.BandPass, _transformers.Baseline, _transformers.Crop),
        (_transformers.OnModality, _transformers.Resample, _transformers.Scale),
        (Pipeline, FeatureUnion, decomposition.PCA, impute.SimpleImputer),
        (preprocessing.MinMaxScaler, preprocessing.RobustScaler, preprocessing.StandardScaler),
        (discriminant_analysis.LinearDiscriminantAnalysis, linear_model.LogisticRegression),
    )
    for kind in kinds
}
_TANGENT_SPACE = "TangentSpace"  # of the default EEG model; imported late, as pyRiemann loads torch


def _known(name: str) -> type:
    if name != _TANGENT_SPACE:
        return _KNOWN[name]
    from pyriemann.tangentspace import TangentSpace

    return TangentSpace


def _is_known(kind: type) -> bool:
    return kind.__name__ in (*_KNOWN, _TANGENT_SPACE) and _known(kind.__name__) is kind


def _state(value: Any) -> Any:
    """Return an object's attributes, less two that no prediction needs and no file can hold."""
    state = dict(vars(value)) if _is_known(type(value)) else value.__getstate__()
    if isinstance(value, Pipeline):
        return state | {"memory": None}
    if isinstance(value, HybridClassifier) and not isinstance(value.cv, int):
        return state | {"cv": None}
    return state


def _encode(value: Any, arrays: Arrays, where: str) -> Any:
    """Turn a value into JSON that remembers its containers. Arrays of numbers go to ``arrays``."""
    if value is None or isinstance(value, str | int | float | np.number | np.bool_):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return {"labels": _encode(value.tolist(), arrays, where)}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, Pipeline) and type(value).__module__.startswith("imblearn."):
        samples = any(hasattr(step, "fit_resample") for _, step in value.steps)
        value = value if samples else Pipeline(value.steps)  # which does the same, and is known
    if isinstance(value, np.dtype):
        return {"dtype": value.str}
    if isinstance(value, Mapping):
        return {"dict": [_encode(list(pair), arrays, where) for pair in value.items()]}
    if type(value) in (list, tuple):
        parts = [_encode(part, arrays, where) for part in value]
        return {"tuple": parts} if isinstance(value, tuple) else parts
    if inspect.isroutine(value) or isinstance(value, type | np.ufunc):
        if value.__name__.isidentifier() and not inspect.ismethod(value):
            return {"trusted": value.__name__}
    elif hasattr(value, "get_params") or is_dataclass(value):
        name, state = type(value).__name__, _state(value) or {}
        if isinstance(state, dict):
            state = {key: _encode(part, arrays, f"{name}.{key}") for key, part in state.items()}
            return {"class" if _is_known(type(value)) else "trusted": name, "state": state}
    raise ValueError(
        f"A model file holds numbers, text, arrays, estimators and named functions, but {where} "
        f"holds a {type(value).__name__}. Give its class a __getstate__ that returns a dict of "
        "those, and a __setstate__ that takes it. Use pickle if that is not possible."
    )


def _with_defaults(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """Add the parameters that a class has gained since the file was written."""
    parameters = inspect.signature(kind).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty} | state


def _restore(kind: Any, state: dict[str, Any]) -> Any:
    if issubclass(kind, Pipeline):
        state["memory"] = None  # at the next fit, it would load pickles from the folder it names
    if _is_known(kind) and is_dataclass(kind):
        return kind(**state)  # type: ignore[operator]
    restored = kind.__new__(kind)
    if not _is_known(kind) and hasattr(restored, "__setstate__"):
        restored.__setstate__(state)
    else:
        vars(restored).update(_with_defaults(kind, state))
    return restored


class _Reader:
    """Rebuilds what ``_encode`` described."""

    def __init__(self, arrays: Arrays, trusted: Mapping[str, Any]) -> None:
        self.arrays, self.trusted = arrays, trusted

    def read(self, value: Any) -> Any:
        """Return the value or the object."""
        match value:
            case {"labels": labels}:
                return np.array(self.read(labels))
            case {"array": name}:
                return self.arrays[name]
            case {"dtype": str(name)}:
                return np.dtype(name)
            case {"dict": pairs}:
                return dict(self.read(pairs))
            case {"tuple": parts}:
                return tuple(self.read(parts))
            case {"state": state}:
                kind = (
                    _known(value["class"]) if "class" in value else self.trusted[value["trusted"]]
                )
                return _restore(kind, {key: self.read(part) for key, part in state.items()})
            case {"trusted": name}:
                return self.trusted[name]
            case list():
                return [self.read(part) for part in value]
            case dict():
                raise KeyError(value)
        return value

    def steps(self, described: list[dict[str, Any]]) -> Steps:
        """Return the named steps of a pipeline in a file of version 2."""
        return [(entry["name"], self.read(entry)) for entry in described]

    def version_2(self, header: dict[str, Any]) -> Any:
        """Return the model of a file of version 2."""
        decoder = _restore(HybridClassifier, state_in_version_2(header, self.arrays, self.steps))
        front = self.steps(header["steps"])
        return Pipeline([*front, (header["name"], decoder)]) if front else decoder


def _needs_trust(value: Any) -> set[str]:
    """Return the names of the classes and functions in an encoded value that are not known."""
    match value:
        case {"state": dict(state)}:
            own = {value["trusted"]} if "trusted" in value else set()
            return own | _needs_trust(list(state.values()))
        case {"trusted": name}:
            return {name}
        case dict():
            return _needs_trust(list(value.values()))
        case list():
            return set().union(*map(_needs_trust, value))
    return set()


def _decoder_of(model: Any) -> Any:
    return model.steps[-1][1] if isinstance(model, Pipeline) else model


def save_model(path: str | PathLike, model: Any, pairing: Mapping[str, Any] | None = None) -> None:
    """Store a fitted decoder in a versioned file that holds numbers and text only.

    Parameters
    ----------
    path : path-like
        The file, by convention ending in ``.npz``. An existing one is replaced.
    model : HybridClassifier or Pipeline
        A fitted :class:`HybridClassifier`, or a pipeline that ends in one. It may hold steps and
        views of your own; see :ref:`saving-own-steps`. A splitter in its ``cv`` is not stored.
    pairing : dict, optional
        The keyword arguments of :func:`pair_recordings` that cut the training trials.
        ``skbimod predict`` needs them to treat new recordings in the same way.

    Examples
    --------
    >>> import tempfile
    >>> from skbimod import HybridClassifier, load_model, save_model
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=20, n_eeg_channels=8, random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(f"{folder}/model.npz", HybridClassifier().fit(X, y), {"eeg_window": (-1, 5)})
    ...     load_model(f"{folder}/model.npz")
    (HybridClassifier(), {'eeg_window': [-1, 5]})
    """
    if not isinstance(decoder := _decoder_of(model), HybridClassifier):
        raise ValueError(
            "A model file holds a HybridClassifier, or a pipeline that ends in one; got "
            f"{type(decoder).__name__}. Use pickle for other estimators."
        )
    check_is_fitted(decoder)
    arrays: Arrays = {}
    header = {"model": _encode(model, arrays, "the model")}
    pairing = dict(pairing or {})
    if is_dataclass(pairing.get("preprocessing")):
        pairing["preprocessing"] = asdict(pairing["preprocessing"])
    write_archive(path, "model", VERSION, header | {"pairing": pairing}, arrays)


def load_model(path: str | PathLike, *, trusted: Iterable[Any] = ()) -> tuple[Any, dict[str, Any]]:
    """Read a decoder from ``skbimod decode`` or :func:`save_model`. No code in the file is run.

    Parameters
    ----------
    path : path-like
        The file.
    trusted : list of class or function, optional
        The model's parts that skbimod does not know, such as your own steps. The file holds only
        their names, and nothing is imported for it. An error lists the names that are needed.

    Returns
    -------
    model : HybridClassifier or Pipeline
        The fitted decoder. It is a pipeline if it was saved as one.
    pairing : dict
        Cut new trials for it with ``pair_recordings(eeg, fnirs, **pairing)``. For a decoder that
        ``decode`` trained on sliding windows, first take out ``pairing["windows"]``, which holds
        the arguments of :func:`sliding_windows`.

    Examples
    --------
    >>> import tempfile
    >>> from skbimod import HybridClassifier, load_model, save_model
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=20, n_eeg_channels=8, random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(f"{folder}/model.npz", HybridClassifier().fit(X, y))
    ...     model, pairing = load_model(f"{folder}/model.npz")
    >>> model.predict(X).shape
    (20,)
    """
    header, arrays = read_archive(path, "model", VERSION)
    reader = _Reader(arrays, {part.__name__: part for part in trusted})
    try:
        header = upgraded_header(header) if header["version"] == 1 else header
        if not (needed := sorted(_needs_trust(header.get("model")) - reader.trusted.keys())):
            model = reader.read(header["model"]) if "model" in header else reader.version_2(header)
            _decoder_of(model)._fusion.shares()  # fails if the file holds anything but a decoder
            return model, header["pairing"]
    except (AttributeError, IndexError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: a part of the model is missing or wrong.") from error
    raise ValueError(
        f"{path} has parts that are not skbimod's, and a file cannot import them. Import them "
        f"yourself in Python, and call load_model(path, trusted=[{', '.join(needed)}])."
    )

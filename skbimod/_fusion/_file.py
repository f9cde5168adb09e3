"""The stored format of a fitted ``HybridClassifier``: its numbers, and no objects."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from os import PathLike
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._trials import Channels, PairedTrials, Signals, read_archive, write_archive
from ._defaults import eeg_model, fnirs_model
from ._hybrid import HybridClassifier

VERSION = 1


def save_model(
    path: str | PathLike, model: HybridClassifier, pairing: Mapping[str, Any] | None = None
) -> None:
    """Store a fitted decoder in a versioned file that holds numbers and text only.

    Parameters
    ----------
    path : path-like
        The file, by convention ending in ``.npz``. An existing one is replaced.
    model : HybridClassifier
        Fitted, with its default models. Other estimators can only be pickled.
    pairing : dict, optional
        The keyword arguments of :func:`pair_recordings` that cut the training trials.
        ``skbimod predict`` needs them to treat new recordings alike.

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
    if not isinstance(model, HybridClassifier) or not (
        model.eeg_estimator is None and model.fnirs_estimator is None
    ):
        raise ValueError(
            "Only a HybridClassifier with its default models can be stored without code. "
            "Use pickle for other estimators."
        )
    check_is_fitted(model)
    arrays, parts = {"log_prior": model._log_prior}, {}
    for name, pipeline in model.estimators_.items():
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
        parts[name] = part | {
            "share": model.weights_[name],
            "inner_accuracy": model.inner_accuracy_[name],
            "scale": model._scales[name],
            "weight_together": model._together[name],
            "weight_alone": model._alone[name],
        }
    pairing = dict(pairing or {})
    if is_dataclass(pairing.get("preprocessing")):
        pairing["preprocessing"] = asdict(pairing["preprocessing"])
    header = {"modality": model.modality, "classes": model.classes_, "models": parts}
    write_archive(path, "model", VERSION, header | {"pairing": pairing}, arrays)


def _rebuild(name: str, part: dict[str, Any], arrays: dict[str, np.ndarray], n: int) -> Pipeline:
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
    linear.classes_, linear.n_features_in_ = np.arange(n), linear.coef_.shape[1]
    return pipeline


def load_model(path: str | PathLike) -> tuple[HybridClassifier, dict[str, Any]]:
    """Read a decoder from ``skbimod decode`` or :func:`save_model`. No code in the file is run.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    model : HybridClassifier
        The fitted decoder.
    pairing : dict
        Cut new trials for it with ``pair_recordings(eeg, fnirs, **pairing)``.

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
    try:
        parts = header["models"]
        model = HybridClassifier(header["modality"])
        if "eeg" in parts:
            model.eeg_band = tuple(parts["eeg"]["band"])
        model.classes_, model._log_prior = np.array(header["classes"]), arrays["log_prior"]
        model.estimators_ = {
            name: _rebuild(name, part, arrays, len(model.classes_)) for name, part in parts.items()
        }
        model.weights_, model.inner_accuracy_, model._scales, model._together, model._alone = (
            {name: part[key] for name, part in parts.items()}
            for key in ("share", "inner_accuracy", "scale", "weight_together", "weight_alone")
        )
        return model, header["pairing"]
    except (KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: a part of the model is missing or wrong.") from error

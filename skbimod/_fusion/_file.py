"""The stored format of a fitted decoder, which holds its numbers and no code."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from os import PathLike
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._cleaning import as_preprocessing
from .._transformers import Align
from .._trials import read_archive, write_archive
from ._file_models import Arrays, read_models, write_models
from ._file_views import CANNOT_STORE, read_steps, read_views, write_steps, write_views
from ._hybrid import HybridClassifier
from ._view_fusion import ViewFusion

VERSION = 2


def _write_decoder(decoder: Any, arrays: Arrays) -> dict[str, Any]:
    if type(decoder) is not HybridClassifier:
        raise ValueError(CANNOT_STORE.format(type(decoder).__name__))
    if decoder.eeg_estimator is not None or decoder.fnirs_estimator is not None:
        raise ValueError(CANNOT_STORE.format("your own eeg_estimator or fnirs_estimator"))
    check_is_fitted(decoder)
    arrays["log_prior"], class_weight = decoder._log_prior, decoder.class_weight
    header = {
        "modality": decoder.modality,
        "classes": decoder.classes_,
        "eeg_band": decoder.eeg_band,
        # As pairs, since the keys of a JSON object can only be text.
        "class_weight": [*class_weight.items()]
        if isinstance(class_weight, Mapping)
        else class_weight,
        "align": decoder.align and decoder.align.get_params(),
        "inner_accuracy": decoder.inner_accuracy_,
    }
    if not isinstance(decoder._fusion, ViewFusion):
        return header | {"models": write_models(decoder.estimators_, decoder._fusion, arrays)}
    header["chosen_views"] = None if isinstance(decoder.views, Mapping) else decoder.views
    return header | write_views(decoder.estimators_, decoder._fusion, arrays)


def _upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """Turn a header of version 1 into one of version 2."""
    models, pairing = header["models"], header["pairing"]
    if "fnirs" in models:  # it was trained with every optode pair, however far apart
        cleaning = asdict(as_preprocessing(pairing.get("preprocessing")))
        pairing = pairing | {"preprocessing": cleaning | {"fnirs_max_distance": None}}
    return header | {
        "pairing": pairing,
        "eeg_band": models["eeg"]["band"] if "eeg" in models else HybridClassifier().eeg_band,
        "class_weight": None,
        "align": None,
        "inner_accuracy": {name: part["inner_accuracy"] for name, part in models.items()},
        "steps": [],
    }


def _read_decoder(header: dict[str, Any], arrays: Arrays) -> HybridClassifier:
    class_weight = header["class_weight"]
    decoder = HybridClassifier(
        header["modality"],
        class_weight=dict(class_weight) if isinstance(class_weight, list) else class_weight,
        align=header["align"] and Align(**header["align"]),
        eeg_band=tuple(header["eeg_band"]),
    )
    decoder.classes_, decoder._log_prior = np.array(header["classes"]), arrays["log_prior"]
    if "models" in header:
        decoder.estimators_, decoder._fusion = read_models(
            header["models"], arrays, decoder.classes_
        )
    else:
        decoder.estimators_, decoder._fusion = read_views(header, arrays)
        decoder.views = header["chosen_views"] or decoder.estimators_
    decoder.weights_, decoder.view_weights_ = (
        decoder._fusion.shares(),
        decoder._fusion.view_shares(),
    )
    decoder.inner_accuracy_ = header["inner_accuracy"]
    return decoder


def save_model(path: str | PathLike, model: Any, pairing: Mapping[str, Any] | None = None) -> None:
    """Store a fitted decoder in a versioned file that holds numbers and text only.

    Parameters
    ----------
    path : path-like
        The file, by convention ending in ``.npz``. An existing one is replaced.
    model : HybridClassifier or Pipeline
        A fitted :class:`HybridClassifier` with built-in views or with its default models. It may
        follow skbimod's trial transformers, such as :class:`Align`, in a pipeline. Other
        estimators can only be pickled.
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
    *front, (name, decoder) = model.steps if isinstance(model, Pipeline) else [("decoder", model)]
    arrays: Arrays = {}
    header = _write_decoder(decoder, arrays) | {"name": name, "steps": write_steps(front, arrays)}
    pairing = dict(pairing or {})
    if is_dataclass(pairing.get("preprocessing")):
        pairing["preprocessing"] = asdict(pairing["preprocessing"])
    write_archive(path, "model", VERSION, header | {"pairing": pairing}, arrays)


def load_model(path: str | PathLike) -> tuple[Any, dict[str, Any]]:
    """Read a decoder from ``skbimod decode`` or :func:`save_model`. No code in the file is run.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    model : HybridClassifier or Pipeline
        The fitted decoder. It is a pipeline if it was saved as one.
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
        header = _upgraded(header) if header["version"] == 1 else header
        decoder, front = _read_decoder(header, arrays), read_steps(header["steps"], arrays)
        model = Pipeline([*front, (header["name"], decoder)]) if front else decoder
        return model, header["pairing"]
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: a part of the model is missing or wrong.") from error

"""``skbimod predict``."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from .. import Align, PairedTrials, load_model, pair_recordings
from .._report import results_folder, write_csv
from .._trials import NAMES, listing
from ._options import for_prediction, require_events


def _modalities(model: Any) -> list[str]:
    """List the modalities that the decoder reads."""
    return list((model[-1] if isinstance(model, Pipeline) else model).weights_)


def _usable(model: Any, X: PairedTrials) -> PairedTrials:
    """Keep the modalities that fit the decoder, and say why any other does not."""
    fitting, causes = [], []
    for name in [name for name in X.modalities if name in _modalities(model)] or X.modalities:
        try:
            with warnings.catch_warnings(action="ignore"):  # such as that one trial is few to align
                model.predict_proba(X[:1].pick(name))
            fitting.append(name)
        except ValueError as error:
            bad = X.log.query("kind == 'bad channel' and modality == @name")
            why = listing(dict.fromkeys(bad["item"] + " (" + bad["detail"] + ")"))
            advice = f" Bad here: {why}. To decode without them, add --set {name}_bads=..."
            causes.append(
                f"The {NAMES[name]} does not fit the decoder. {error}{advice * bool(why)}"
            )
    if not fitting:
        raise ValueError(" ".join(causes))
    for cause in causes:
        warnings.warn(f"Decoding from {NAMES[fitting[0]]} alone. {cause}", stacklevel=1)
    return X if len(fitting) == 2 else X.pick(fitting[0])


def _agreement(predicted: np.ndarray, y: np.ndarray) -> str:
    """Say how often the decoder agrees with the markers, allowing for unequal classes."""
    text = f"{(predicted == y).mean():.1%} agree with their markers."
    classes = pd.Series(predicted == y).groupby(y)
    if classes.size().nunique() > 1:
        text += f" The classes differ in size; balanced accuracy is {classes.mean().mean():.1%}."
    return text


def run(arguments: Namespace) -> None:
    """Cut new recordings in the same way as the training recordings, and classify each trial."""
    if (arguments.out / "run.json").exists():
        raise ValueError(
            f"{arguments.out} holds the results of another command. Pass a new folder to --out."
        )
    path = arguments.model / "model.npz" if arguments.model.is_dir() else arguments.model
    model, options = load_model(path)
    options = for_prediction(arguments, options)
    require_events(options)
    if not (arguments.eeg or arguments.fnirs):
        raise ValueError("Pass the new recordings with --eeg, --fnirs or both.")
    X, y = pair_recordings(arguments.eeg, arguments.fnirs, **options)
    X = _usable(model, X)
    probabilities = model.predict_proba(X)
    predicted = model.classes_[probabilities.argmax(axis=1)]
    columns = [f"p_{label}" for label in model.classes_]
    table = X.metadata.assign(y_pred=predicted).join(pd.DataFrame(probabilities, columns=columns))
    with results_folder(arguments.out) as folder:
        write_csv(folder / "predictions.csv", table)
        write_csv(folder / "log.csv", X.log)
    shown = table[["run", "onset", "label", "y_pred", *columns]]
    print(shown.to_string(index=False, float_format="{:.2f}".format, max_rows=60))
    used = " and ".join(NAMES[name] for name in _modalities(model) if name in X.modalities)
    print(f"\n{len(X)} {'simulated ' * X.simulated}trials, decoded from {used}.")
    if set(y) <= set(model.classes_):
        print(_agreement(predicted, y))
    steps = [part for part in model.get_params().values() if isinstance(part, Align)]
    for unit, causal in dict.fromkeys((step.by, step.causal) for step in steps):
        others = "earlier" if causal else "other"
        print(f"Each trial was aligned using the {others} trials of its {unit}, without labels.")
    print(f"Wrote {arguments.out / 'predictions.csv'}.")

"""``skbimod predict``."""

import warnings
from argparse import Namespace

import numpy as np
import pandas as pd

from .. import Align, load_model
from .._adaptation import classify, find_model, options_for
from .._report import results_folder, write_csv
from .._trials import MODALITIES, NAMES, log_entries
from ._decode_trials import new_trials
from ._options import check_no_results

_SOURCES = NAMES | {"hybrid": "EEG and fNIRS", "": "nothing"}


def _agreement(predicted: np.ndarray, y: np.ndarray) -> str:
    """Say how often the decoder agrees with the markers, allowing for unequal classes."""
    text = f"{(predicted == y).mean():.1%} agree with their markers."
    classes = pd.Series(predicted == y).groupby(y)
    if classes.size().nunique() > 1:
        text += f" The classes differ in size; balanced accuracy is {classes.mean().mean():.1%}."
    return text


def _sources(table: pd.DataFrame) -> str:
    """Say which modalities the decisions came from, and how many are in doubt."""
    counts = table["decoded_from"].value_counts()
    parts = [_SOURCES[name] + f" ({n})" * (len(counts) > 1) for name, n in counts.items()]
    text = f"decoded from {', '.join(parts)}."
    if doubted := (table["doubt"] != "").sum():
        text += f" Unlike the training trials: {doubted}; log.csv says why."
    return text


def run(arguments: Namespace) -> None:
    """Cut new recordings in the same way as the training recordings, and classify each trial."""
    check_no_results(arguments.out)
    model, saved = load_model(find_model(arguments.model, arguments.subject))
    given = [name for name in MODALITIES if getattr(arguments, name)]
    X, y = new_trials(arguments, options_for(model, saved, given))
    table, log, messages = classify(model, X)
    with results_folder(arguments.out) as folder:
        write_csv(folder / "predictions.csv", table)
        write_csv(folder / "log.csv", pd.DataFrame([*log_entries(X), *log], columns=X.log.columns))
    columns = ["run", "onset", "label", "y_pred", *(f"p_{label}" for label in model.classes_)]
    shown = table[columns + ["doubt"] * int((table["doubt"] != "").any())].fillna({"y_pred": ""})
    print(shown.to_string(index=False, float_format="{:.2f}".format, max_rows=60))
    print(f"\n{len(X)} {'simulated ' * X.simulated}trials, {_sources(table)}")
    if set(y) <= set(model.classes_):
        print(_agreement(table["y_pred"].to_numpy(), y))
    steps = [part for part in model.get_params().values() if isinstance(part, Align)]
    for unit, causal in dict.fromkeys((step.by, step.causal) for step in steps):
        others = "earlier" if causal else "other"
        print(f"Each trial was aligned using the {others} trials of its {unit}, without labels.")
    print(f"Wrote {arguments.out / 'predictions.csv'}.", flush=True)
    for message in messages.values():  # last, so that a long table does not hide them
        warnings.warn(message, stacklevel=1)

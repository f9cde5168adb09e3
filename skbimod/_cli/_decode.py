"""``skbimod decode``."""

import inspect
import re
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.pipeline import make_union

from .. import (
    EEGBandPower,
    FNIRSWindowMean,
    GroupedKFold,
    HybridClassifier,
    MutualInfoSelector,
    PairedTrials,
    evaluate,
    grouped_permutation_test,
    pair_bids,
    pair_recordings,
    save_model,
    viz,
)
from .._report import describe, results_folder, write_results
from .._splitting import safe_splits
from .._trials import NAMES, by_subject, recorded_channels, unit_ids
from ._options import for_these_files, given, pairing, read_data_set, require_events, running
from ._output import print_chapter


def _read(arguments: Namespace, options: dict[str, Any]) -> tuple[PairedTrials, np.ndarray]:
    if bool(arguments.bids) == bool(arguments.eeg or arguments.fnirs):
        raise ValueError("Give the recordings with --eeg and --fnirs, or a data set with --bids.")
    require_events(options)
    options = options | for_these_files(arguments)
    if arguments.bids:
        options |= {"subjects": arguments.subject, "task": arguments.task}
        return read_data_set(pair_bids, arguments.bids, **options)
    if arguments.task or len(arguments.subject or ()) > 1:
        raise ValueError("--task and several --subject choose from a data set; they need --bids.")
    subject = arguments.subject and arguments.subject[0]
    return pair_recordings(arguments.eeg, arguments.fnirs, subject=subject, **options)


def _subjects(X: PairedTrials, y: np.ndarray) -> Iterator[tuple[Any, PairedTrials, np.ndarray]]:
    return ((name, recorded_channels(X[rows]), y[rows]) for name, rows in by_subject(X))


def _splitter(arguments: Namespace, X: PairedTrials, y: np.ndarray) -> tuple[Any, str]:
    """Return the outer split, and say what it holds out."""
    if arguments.by is None:
        if arguments.folds:
            raise ValueError("--folds needs --by, to say what the folds hold out.")
        units = {safe_splits(trials, labels)[0]: None for _, trials, labels in _subjects(X, y)}
        return None, " or ".join(units)
    if arguments.by not in X.metadata:
        raise ValueError(f"These trials have no {arguments.by}s to hold out. Leave out --by.")
    nesting = ("session", "run", "block", "trial")
    columns = [name for name in nesting[: nesting.index(arguments.by) + 1] if name in X.metadata]
    fewest = min(unit_ids(own.metadata, arguments.by).max() + 1 for _, own, _ in _subjects(X, y))
    most = 10 if arguments.by in ("session", "run") else 4
    return GroupedKFold(arguments.folds or max(2, min(fewest, most)), columns), arguments.by


def _feature_maps(X: PairedTrials, y: np.ndarray, band: tuple[float, float]) -> Figure:
    """Map how much each channel tells of the label, over all trials: a description, not a score."""
    steps = {"eeg": EEGBandPower({f"{band[0]:g}-{band[1]:g} Hz": band}), "fnirs": FNIRSWindowMean()}
    scores = []
    for _, trials, labels in _subjects(X, y):
        union = make_union(*(steps[name] for name in X.modalities))
        selector = MutualInfoSelector().fit(union.fit_transform(trials), labels)
        scores.append(pd.Series(selector.scores_, union.get_feature_names_out()))
    return viz.plot_scalp(pd.concat(scores, axis=1).mean(axis=1), X, label="Mutual information")


def run(arguments: Namespace) -> None:
    """Cross-validate each modality and their fusion, then fit and save the decoder."""
    defaults = inspect.signature(pair_recordings).parameters
    options = pairing(arguments, {n: defaults[n].default for n in ("eeg_window", "fnirs_window")})
    X, y = _read(arguments, options)
    band = tuple(arguments.decode_band)
    modalities = list(NAMES) if len(X.modalities) == 2 else X.modalities
    decoders = {name: HybridClassifier(name, eeg_band=band) for name in modalities}  # type: ignore[arg-type]
    fullest = decoders[modalities[-1]]
    cv, unit = _splitter(arguments, X, y)

    models, weights, tests = {}, [], []
    with running(arguments, n_jobs=1) as how:
        result = evaluate(decoders, X, y, cv=cv, **how)
        for subject, trials, labels in _subjects(X, y):
            models[subject] = model = clone(fullest).fit(trials, labels)
            weights += [
                (subject, n, w, model.inner_accuracy_[n]) for n, w in model.weights_.items()
            ]
            if n_permutations := arguments.permutations:
                test = grouped_permutation_test(
                    fullest,
                    trials,
                    labels,
                    cv=cv,
                    n_permutations=n_permutations,
                    n_jobs=how["n_jobs"],
                )
                tests.append((subject, test.accuracy, test.null.mean(), test.p))
                result.notes.append(f"Permutation test of subject {subject}: p = {test.p:.3f}.")
    columns = ["subject", "modality", "weight", "inner_accuracy"]
    result.tables["weights of the saved decoder"] = pd.DataFrame(weights, columns=columns)
    if tests:
        columns = ["subject", "accuracy", "null_mean", "p"]
        result.tables["permutation test"] = pd.DataFrame(tests, columns=columns)
    result.notes.append(f"Each fold holds out whole {unit}s.")

    sources = given(arguments, "eeg", "fnirs", "bids", "task", "subject", "decode_band")
    parameters = sources | for_these_files(arguments) | options
    parameters |= parameters.pop("preprocessing")
    maps = {"Mutual information with the label": lambda: _feature_maps(X, y, band)}
    chapter = describe(f"Decoding {', '.join(options['events'])}", result, X, y, parameters, maps)
    print_chapter(chapter)
    with results_folder(arguments.out) as folder:
        for subject, model in models.items():
            suffix = f"-{re.sub(r'[^A-Za-z0-9]', '_', str(subject))}" if len(models) > 1 else ""
            save_model(folder / f"model{suffix}.npz", model, options)
        if arguments.save_trials:
            X.save(folder / "trials.npz", y)
        write_results(folder, "skbimod decode", [chapter])
    print(f"\nWrote {arguments.out / 'report.html'}, with the scores and the decoder beside it.")

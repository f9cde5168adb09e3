"""``skbimod decode``."""

import re
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.pipeline import Pipeline, make_union

from .. import (
    EEGBandPower,
    FNIRSWindowMean,
    MutualInfoSelector,
    PairedTrials,
    grouped_permutation_test,
    save_model,
    viz,
)
from .._evaluation import evaluate_by_modality
from .._report import describe, results_folder, write_results
from .._splitting import make_splits
from ._decode_setup import (
    Group,
    alignment_note,
    groups_of,
    make_decoder,
    make_splitter,
    modalities_used,
)
from ._decode_trials import read_trials, shared_channels
from ._options import for_these_files, given, running
from ._output import print_chapter


def _feature_maps(X: PairedTrials, y: np.ndarray, band: tuple[float, float]) -> Figure:
    """Map how much each channel tells of the label, over all trials: a description, not a score."""
    steps = {"eeg": EEGBandPower({f"{band[0]:g}-{band[1]:g} Hz": band}), "fnirs": FNIRSWindowMean()}
    scores = []
    for _, trials, labels in groups_of(X, y, pooled=False):
        union = make_union(*(steps[name] for name in X.modalities))
        selector = MutualInfoSelector().fit(union.fit_transform(trials), labels)
        scores.append(pd.Series(selector.scores_, union.get_feature_names_out()))
    return viz.plot_scalp(pd.concat(scores, axis=1).mean(axis=1), X, label="Mutual information")


def _weights(models: dict[Any, Any]) -> pd.DataFrame:
    rows = []
    for subject, model in models.items():
        decoder = model[-1] if isinstance(model, Pipeline) else model
        accuracy = decoder.inner_accuracy_
        rows += [(subject, name, share, accuracy[name]) for name, share in decoder.weights_.items()]
    return pd.DataFrame(rows, columns=["subject", "modality", "weight", "inner_accuracy"])


def _permutation_tests(decoder: Any, groups: list[Group], cv: Any, **how: Any) -> pd.DataFrame:
    rows = []
    for subject, trials, labels in groups:
        splits = make_splits(cv, trials, labels)
        test = grouped_permutation_test(decoder, trials, labels, cv=splits, **how)
        rows.append((subject, test.accuracy, test.null.mean(), test.p))
    return pd.DataFrame(rows, columns=["subject", "accuracy", "null_mean", "p"])


def _parameters(arguments: Namespace, options: dict[str, Any]) -> dict[str, Any]:
    sources = given(arguments, "eeg", "fnirs", "bids", "trials", "task", "subject")
    decoding = given(arguments, "views", "decode_band", "align", "by", "folds")
    parameters = sources | decoding | for_these_files(arguments) | options
    cleaning = parameters.pop("preprocessing", {})
    return parameters | cleaning


def run(arguments: Namespace) -> None:
    """Cross-validate each modality and their fusion, then fit and save the decoder."""
    decoder, pooled = make_decoder(arguments), arguments.by == "subject"
    all_trials, y, options = read_trials(arguments)
    X = modalities_used(arguments, all_trials)
    X = shared_channels(X) if pooled else X
    groups = groups_of(X, y, pooled=pooled)
    cv, unit = make_splitter(arguments, groups)

    with running(arguments, n_jobs=1) as how:
        result = evaluate_by_modality(decoder, X, y, cv=cv, pooled=pooled, **how)
        models = {name: clone(decoder).fit(trials, labels) for name, trials, labels in groups}
        result.tables["weights of the saved decoder"] = _weights(models)
        if arguments.permutations:
            result.tables["permutation test"] = tests = _permutation_tests(
                decoder, groups, cv, n_permutations=arguments.permutations, n_jobs=how["n_jobs"]
            )
            for test in tests.itertuples():
                result.notes.append(
                    f"Permutation test of subject {test.subject}: p = {test.p:.3f}."
                )
    result.notes.append(f"Each fold holds out whole {unit}s.")
    if arguments.align:
        result.notes.append(alignment_note(arguments))

    band = tuple(arguments.decode_band or (8, 30))
    maps = {"Mutual information with the label": lambda: _feature_maps(X, y, band)}
    title = f"Decoding {', '.join(map(str, options.get('events') or np.unique(y)))}"
    chapter = describe(title, result, X, y, _parameters(arguments, options), maps)
    print_chapter(chapter)
    with results_folder(arguments.out) as folder:
        for subject, model in models.items():
            suffix = f"-{re.sub(r'[^A-Za-z0-9]', '_', str(subject))}" if len(models) > 1 else ""
            save_model(folder / f"model{suffix}.npz", model, options)
        if arguments.save_trials:
            all_trials.save(folder / "trials.npz", y)
        write_results(folder, "skbimod decode", [chapter])
    print(f"\nWrote {arguments.out / 'report.html'}, with the scores and the decoder beside it.")

"""The tests, the controls and the chapter of ``skbimod decode``."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.pipeline import make_union

from .. import (
    EEGBandPower,
    Evaluation,
    FNIRSWindowMean,
    MutualInfoSelector,
    PairedTrials,
    grouped_permutation_test,
    viz,
)
from .._fusion import RHYTHMS, VIEWS, is_linear_in_labels
from .._report import Chapter, describe, leading_views
from .._splitting import make_splits
from ._decode_setup import Group, alignment_note, groups_of
from ._messages import in_flags
from ._options import for_these_files, given

# The cost of a permutation grows with the trials, so large data sets get fewer.
_MOST_PERMUTATIONS, _FEWEST_PERMUTATIONS, _MANY_TRIALS = 999, 199, 400


def permutation_tests(
    arguments: Namespace,
    result: Evaluation,
    decoder: Any,
    groups: list[Group],
    cv: Any,
    n_jobs: int,
) -> np.ndarray | None:
    """Test each decoder, add the outcome to ``result``, and return the mean of the scores.

    The first score is that of the true labels. Without permutations there are none.
    """
    n_permutations = arguments.permutations
    if n_permutations is None and not is_linear_in_labels(decoder):
        result.notes.append(
            "This decoder is slow to refit, so it was tested without permutations. "
            "Pass --permutations 199 for an exact test."
        )
        return None
    if n_permutations == 0:
        return None
    is_large = sum(len(group.labels) for group in groups) > _MANY_TRIALS
    default = _FEWEST_PERMUTATIONS if is_large else _MOST_PERMUTATIONS
    rows, scores = [], []
    for seed, (subject, trials, labels) in enumerate(groups):
        test = grouped_permutation_test(
            decoder,
            trials,
            labels,
            cv=make_splits(cv, trials, labels),
            n_permutations=n_permutations or default,
            scoring="balanced_accuracy",
            random_state=seed,
            n_jobs=n_jobs,
        )
        rows.append((subject, test.accuracy, test.null.mean(), test.p))
        scores.append([test.accuracy, *test.null])
    table = pd.DataFrame(rows, columns=["subject", "accuracy", "null_mean", "p"])
    result.tables["permutation test"] = table
    if arguments.permutations:
        result.notes.extend(
            f"Permutation test of subject {row[0]}: p = {row[3]:.3f}." for row in rows
        )
    return np.mean(scores, axis=0)


def _feature_maps(X: PairedTrials, y: np.ndarray, steps: list[Any]) -> Figure:
    """Map how much each channel tells of the label. All trials are used, so this is no score."""
    scores = []
    for _, trials, labels in groups_of(X, y, pooled=False):
        union = make_union(*steps)
        selector = MutualInfoSelector().fit(union.fit_transform(trials), labels)
        scores.append(pd.Series(selector.scores_, union.get_feature_names_out()))
    return viz.plot_scalp(pd.concat(scores, axis=1).mean(axis=1), X, label="Mutual information")


def _bands(arguments: Namespace) -> dict[str, Any]:
    return RHYTHMS | ({"wideband": tuple(arguments.decode_band)} if arguments.decode_band else {})


def _leading_band(arguments: Namespace, result: Evaluation) -> tuple[float, float] | None:
    """Return the EEG band that the decoder relies on most, if it relies on a rhythm."""
    bands, views = _bands(arguments), leading_views(result.tables.get("views")) or ["wideband"]
    return next((bands[view] for view in views if view in bands), None)


def _views_in_words(arguments: Namespace, result: Evaluation) -> str:
    used, bands = set(result.tables["views"]["view"]), _bands(arguments)
    others = used - bands.keys()
    texts = [text for own in VIEWS.values() for name, text in own.items() if name in others]
    if rhythms := [f"{low:g}-{high:g}" for name, (low, high) in bands.items() if name in used]:
        texts.insert(0, f"the EEG covariance in tangent space, per band ({', '.join(rhythms)} Hz)")
    return "; ".join(texts)


def _decoding(arguments: Namespace, result: Evaluation, unit: str) -> str:
    """Describe the decoder and its folds for the Methods paragraph."""
    if "views" in result.tables:
        text = (
            "One linear discriminant with Ledoit-Wolf shrinkage and equal class priors was fitted "
            f"to each of these views: {_views_in_words(arguments, result)}. Their scores were "
            "combined with weights learned by cross-validation within the training trials."
        )
    else:
        text = (
            "The EEG was decoded from its covariance at {:g}-{:g} Hz by logistic regression in "
            "tangent space, and the fNIRS from window means by a shrinkage linear discriminant. "
            "Modalities were combined with weights learned within the training trials."
        ).format(*arguments.decode_band)
    n_folds = sorted(set(result.scores.groupby("subject")["fold"].nunique()))
    scope = "over all participants" if arguments.by == "subject" else "within each participant"
    folds = f"{' or '.join(map(str, n_folds))} folds that held out whole {unit}s"
    aligned = f" {alignment_note(arguments)}" if arguments.align else ""
    return f"{text} The decoder was cross-validated {scope}, in {folds}.{aligned}"


def _parameters(arguments: Namespace, options: dict[str, Any]) -> dict[str, Any]:
    sources = given(arguments, "eeg", "fnirs", "bids", "trials", "task", "subject")
    decoding = given(arguments, "views", "decode_band", "align", "by", "folds", "permutations")
    parameters = sources | decoding | for_these_files(arguments) | options
    cleaning = parameters.pop("preprocessing", {})
    return parameters | cleaning


def decode_chapter(
    arguments: Namespace,
    result: Evaluation,
    X: PairedTrials,
    y: np.ndarray,
    *,
    options: dict[str, Any],
    cv: Any,
    unit: str,
    null: np.ndarray | None,
) -> Chapter:
    """Run the controls on the decoder's folds, and gather all that the report shows."""
    band, steps = _leading_band(arguments, result), []
    if X.eeg is not None and band:
        steps.append(EEGBandPower({f"{band[0]:g}-{band[1]:g} Hz": band}))
    if X.fnirs is not None:
        steps.append(FNIRSWindowMean())
    maps = {"Mutual information with the label": partial(_feature_maps, X, y, steps)}
    return describe(
        f"Decoding {', '.join(map(str, options.get('events') or np.unique(y)))}",
        result,
        X,
        y,
        _parameters(arguments, options),
        maps if steps else {},
        folds={"cv": cv, "pooled": arguments.by == "subject"},
        null=null,
        band=band,
        decoding=_decoding(arguments, result, unit),
        reword=in_flags,
    )

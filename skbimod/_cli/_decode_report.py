"""The tests, the controls and the chapter of ``skbimod decode``."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import Evaluation, PairedTrials
from .._evaluation import Caution, permutation_scores
from .._fusion import built_in_views, is_linear_in_labels
from .._report import Chapter, describe
from .._splitting import make_splits, permutation_p
from .._trials import NAMES, one_class_each, recording_ids, unit_ids
from ._decode_figures import figure_methods, main_drawings
from ._decode_setup import Group, alignment_note
from ._messages import advise
from ._options import for_these_files, given

# The cost of a permutation grows with the trials, so large data sets get fewer.
_MOST_PERMUTATIONS, _FEWEST_PERMUTATIONS, _MANY_TRIALS = 999, 199, 400
# The shortest window that holds a response: an evoked potential, or the peak of blood flow.
_SHORTEST_WINDOWS = {"eeg": (-0.2, 0.8), "fnirs": (-1.0, 6.0)}
_BLOOD_DELAY = 2.0  # seconds for which the fNIRS shows nothing of the next stimulus


def window_advice(arguments: Namespace, X: PairedTrials) -> list[Caution]:
    """Suggest a window where the default one would hold the response to another stimulus."""
    if arguments.trials or arguments.every:
        return []
    onsets = X.metadata["onset"].sort_values()
    gaps = onsets.groupby(recording_ids(X.metadata)[onsets.index]).diff()
    interval, advice = gaps[gaps > 0].median(), []
    for name, signals in X.signals.items():
        # An EEG window needs its baseline between two stimuli too.
        room = interval + (_BLOOD_DELAY if name == "fnirs" else signals.tmin)
        if room < signals.tstop and not getattr(arguments, f"{name}_window"):
            start, least = _SHORTEST_WINDOWS[name]
            stop = np.clip(np.floor(10 * interval + 10 * start) / 10, least, signals.tstop)
            text = (
                f"Stimuli come every {interval:.2g} s, faster than the default {NAMES[name]} "
                f"window of {signals.tmin:.2g} to {signals.tstop:.2g} s is long, so the trials "
                f"overlap. Try --{name}-window {start:g} {stop:.2g}."
            )
            advice.append(Caution(text))
    return advice


def alignment_advice(arguments: Namespace, X: PairedTrials, y: np.ndarray) -> list[Caution]:
    """Say so if the alignment removes the very difference that is to be decoded."""
    if not arguments.align or not one_class_each(unit_ids(X.metadata, arguments.align), y):
        return []
    text = (
        f"Every {arguments.align} has one class, so --align {arguments.align} removes the "
        "difference between the classes, and a low score shows nothing. Leave it out, or align by "
        "a unit that holds every class."
    )
    return [Caution(text)]


def permutation_tests(
    arguments: Namespace,
    result: Evaluation,
    decoder: Any,
    groups: list[Group],
    cv: Any,
    n_jobs: int,
) -> pd.DataFrame | None:
    """Test each decoder, add the outcome to ``result``, and return the mean of the scores.

    Each modality has a column, whose first score is that of the true labels.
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
        splits, count = make_splits(cv, trials, labels), n_permutations or default
        own = permutation_scores(
            decoder, trials, labels, splits, count, seed, n_jobs, by_modality=True
        )
        fullest = own.iloc[:, -1].to_numpy()
        rows.append((subject, fullest[0], fullest[1:].mean(), permutation_p(fullest)))
        scores.append(own)
    table = pd.DataFrame(rows, columns=["subject", "accuracy", "null_mean", "p"])
    result.tables["permutation test"] = table
    if arguments.permutations:
        result.notes.extend(
            f"Permutation test of subject {row[0]}: p = {row[3]:.3f}." for row in rows
        )
    return pd.concat(scores).groupby(level=0).mean()


def _views_in_words(arguments: Namespace, result: Evaluation) -> str:
    known = built_in_views(arguments.decode_band)
    views = [known[name] for name in result.tables["views"]["view"].unique()]
    texts = [view.description for view in views if view.kind != "rhythm"]
    if bands := ["{:g}-{:g}".format(*v.band) for v in views if v.kind == "rhythm" and v.band]:
        texts.insert(0, f"the EEG covariance in tangent space, per band ({', '.join(bands)} Hz)")
    return "; ".join(texts)


def _decoding(arguments: Namespace, result: Evaluation, unit: str) -> str:
    """Describe the decoder and its folds for the Methods paragraph."""
    if "views" in result.tables:
        text = (
            "One linear discriminant with Ledoit-Wolf shrinkage and equal class priors was fitted "
            f"to each of these views: {_views_in_words(arguments, result)}. Their scores were "
            "combined within each modality, with weights learned by cross-validation within the "
            "training trials."
        )
        if result.tables["views"]["modality"].nunique() > 1:
            text += (
                " The probabilities of the two modalities were then multiplied, after each was "
                "mixed with a guess in proportion to the doubt that it had any skill."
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


def causal_notes(arguments: Namespace, options: dict[str, Any], leaky: bool = False) -> list[str]:
    """Say that nothing looked ahead, if that is so."""
    cleaned_causally = options.get("preprocessing", {}).get("causal")
    if not cleaned_causally or (arguments.align and not arguments.causal):
        return []
    text = "Processing was causal: no decision used a sample or trial that came after its window."
    claim = " The score is therefore one that a live system could reach."
    return [text if leaky else text + claim]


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
    course: pd.DataFrame,
    patterns: pd.DataFrame,
    *,
    options: dict[str, Any],
    cv: Any,
    unit: str,
    null: pd.DataFrame | None,
) -> Chapter:
    """Run the controls on the decoder's folds, and gather all that the report shows."""
    return describe(
        f"Decoding {', '.join(map(str, options.get('events') or np.unique(y)))}",
        result,
        X,
        y,
        _parameters(arguments, options),
        main_drawings(course, patterns, X, result),
        folds={"cv": cv, "pooled": arguments.by == "subject"},
        null=null,
        eeg_band=arguments.decode_band,
        decoding=" ".join(
            [
                _decoding(arguments, result, unit),
                *causal_notes(arguments, options, result.audit.leaky),
            ]
        ),
        figures=figure_methods(course),
        reword=partial(advise, command="decode"),
    )

"""``skbimod decode``."""

import warnings
from argparse import Namespace
from typing import Any

import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .. import save_model
from .._adaptation import model_name
from .._cleaning import pin_to_trials
from .._evaluation import evaluate_by_modality
from .._report import results_folder, write_csv, write_results
from .._trials import memoized, unit_ids
from ._decode_figures import patterns_of, time_course
from ._decode_report import (
    alignment_advice,
    causal_notes,
    decode_chapter,
    permutation_tests,
    window_advice,
)
from ._decode_setup import (
    alignment_note,
    groups_of,
    hold_out_people_if_needed,
    make_decoder,
    make_splitter,
    modalities_used,
)
from ._decode_trials import read_trials, shared_channels
from ._options import running
from ._output import print_chapter


def _weights(models: dict[Any, Any]) -> pd.DataFrame:
    rows = []
    for subject, model in models.items():
        decoder = model[-1] if isinstance(model, Pipeline) else model
        accuracy = decoder.inner_accuracy_
        rows += [(subject, name, share, accuracy[name]) for name, share in decoder.weights_.items()]
    return pd.DataFrame(rows, columns=["subject", "modality", "weight", "inner_accuracy"])


def run(arguments: Namespace) -> None:
    """Cross-validate and test the decoder, then fit it to all trials and save it."""
    if (arguments.permutations or 0) < 0:
        raise ValueError(f"--permutations must be 0 or more; got {arguments.permutations}.")
    decoder = make_decoder(arguments)
    all_trials, y, options = read_trials(arguments)
    X = modalities_used(arguments, all_trials)
    why_pooled = hold_out_people_if_needed(arguments, X, y)
    pooled = arguments.by == "subject"
    X = shared_channels(X) if pooled else X
    if pooled or not unit_ids(X.metadata, "subject").any():
        X = memoized(X)  # the scores, the permutations and the controls share their features
    advice = [*window_advice(arguments, X), *alignment_advice(arguments, X, y)]
    for sentence in advice:  # now, so that a long run can be stopped
        warnings.warn(sentence, stacklevel=1)
    groups = groups_of(X, y, pooled=pooled)
    cv, unit = make_splitter(arguments, groups)

    with running(arguments, n_jobs=1) as how:
        result = evaluate_by_modality(decoder, X, y, cv=cv, pooled=pooled, **how)
        models = {name: clone(decoder).fit(trials, labels) for name, trials, labels in groups}
        result.tables["weights of the saved decoder"] = _weights(models)
        null = permutation_tests(arguments, result, decoder, groups, cv, how["n_jobs"])
        course = time_course(decoder, X, y, result, cv=cv, pooled=pooled, n_jobs=how["n_jobs"])
    result.notes.extend(filter(None, [why_pooled, f"Each fold holds out whole {unit}s."]))
    if arguments.align:
        result.notes.append(alignment_note(arguments))
    result.notes.extend([*causal_notes(arguments, options, result.audit.leaky), *advice])

    patterns = patterns_of(models, groups)
    chapter = decode_chapter(
        arguments, result, X, y, course, patterns, options=options, cv=cv, unit=unit, null=null
    )
    with results_folder(arguments.out) as folder:
        for name, trials, _ in groups:
            cleaning = pin_to_trials(options.get("preprocessing"), trials)
            path = folder / model_name(name if len(groups) > 1 else None)
            save_model(path, models[name], options | {"preprocessing": cleaning})
        if arguments.save_trials:
            all_trials.save(folder / "trials.npz", y)
        write_csv(folder / "patterns.csv", patterns)
        if len(course):
            write_csv(folder / "time_course.csv", course)
        write_results(folder, "skbimod decode", [chapter])
    print_chapter(chapter, "decode")
    print(f"\nWrote {arguments.out / 'report.html'}, with the scores and the decoder beside it.")

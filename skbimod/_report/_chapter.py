"""What a report says of one decoding or one study."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import viz
from .._controls import SourceAnswer, answer_sources, audit_sources, unchecked_controls
from .._evaluation import ALPHA, Caution, Evaluation, LeakageAudit, Verdict, judge, main_predictions
from .._trials import PairedTrials, Window
from ._figures import Drawing, Images, quality_drawings, render, response_drawings
from ._methods import methods_paragraph
from ._tables import CELLS, score_table, summarise, tested_scores, view_table

# The controls take a time proportional to permutations x trials x classes.
_CONTROL_BUDGET, _CONTROL_PERMUTATIONS = 10**6, (239, 999)


@dataclass
class Chapter:
    """All that is reported, with the figures already drawn, so that the signals can be let go."""

    title: str
    result: Evaluation
    scores: dict[str, pd.DataFrame]  # each table, under the sentence that says what it counts
    verdict: Verdict
    judged: str  # which classifier and protocol the verdict is about
    controls: pd.DataFrame
    sources: SourceAnswer
    warnings: list[str]
    simulated: bool
    trials: str
    log: pd.DataFrame
    quality: pd.DataFrame
    figures: dict[str, Images]  # by section
    parameters: Mapping[str, Any]
    methods: str


def _warnings(
    result: Evaluation, X: PairedTrials, audit: LeakageAudit, changed: Mapping[str, Any]
) -> list[str]:
    warnings: list[str] = [note for note in result.notes if isinstance(note, Caution)]
    if X.simulated:
        warnings.insert(
            0, "Simulated data: these scores test the method and say nothing of brains."
        )
    if changed:
        settings = ", ".join(f"{name} = {value!r}" for name, value in changed.items())
        warnings.append(f"These parameters differ from the published ones: {settings}.")
    if audit.leaky:
        warnings.append(f"Mind the split. {audit}")
    return warnings


def _run_controls(
    result: Evaluation, X: PairedTrials, y: np.ndarray, folds: Mapping[str, Any]
) -> pd.DataFrame:
    affordable = _CONTROL_BUDGET // (len(y) * len(np.unique(y)))
    n_permutations = int(np.clip(affordable, *_CONTROL_PERMUTATIONS))
    try:
        return audit_sources(X, y, result=result, n_permutations=n_permutations, **folds)
    except ValueError as error:  # the scores are still worth reporting
        return unchecked_controls(result.scores["subject"].unique(), str(error))


def _in_one_line(X: PairedTrials) -> str:
    text = repr(X).removeprefix("<PairedTrials | ").removesuffix(">")
    return text.replace("\n  ", "; ").removesuffix(" (see .log)")


def _scores(
    result: Evaluation, verdict: Verdict, main: pd.DataFrame, y: np.ndarray
) -> tuple[dict[str, pd.DataFrame], Drawing]:
    """Return the tables of scores, and a figure that marks the same numbers.

    If the answers speak of every decoder and prediction, theirs is the only table. Otherwise the
    two tables count different things, and each says what.
    """
    classifier, protocol = main[["classifier", "protocol"]].iloc[0]
    voted = len(main) > verdict.table["n_trials"].sum()
    alone = len(main) == len(result.predictions) and not voted and "task" not in result.scores
    balanced = alone or bool(np.ptp(np.unique(y, return_counts=True)[1]))
    metric = "balanced_accuracy" if balanced else "accuracy"
    summary = summarise(result, balanced=balanced)
    if alone:
        quoted = verdict.table.set_index("modality")["balanced_accuracy"]
        summary["accuracy"] = summary["modality"].map(quoted)
        table = tested_scores(verdict, f"{metric}, {protocol}")
        if summary["sd"].notna().any():
            spread = table["modality"].map(summary.set_index("modality")["sd"])
            table.insert(2, "SD over subjects", spread)
        tables = {"": table}
    else:
        unit = "window" if "trial_accuracy" in result.scores else "trial"
        every = f"All decoders. Each prediction of a held-out {unit} counts by itself."
        answers = f"The scores in the answers: {classifier}, {protocol} protocol."
        answers += " Each trial counts once, by the vote of its windows and repeats." * voted
        tables = {
            every: score_table(result, summary, f"{metric} per {unit}"),
            answers: tested_scores(verdict, "balanced_accuracy" + " by vote" * voted),
        }
    tables["Each view alone, and its mean weight in the folds."] = view_table(result)

    cells = [name for name in CELLS if name in summary]
    folds = result.scores.merge(summary[cells].assign(overall=summary["accuracy"]))
    by = [name for name in cells if name != "modality" and folds[name].nunique() > 1]
    levels: dict[str, Any] = {"chance": verdict.chance, "threshold": verdict.threshold}
    drawing = partial(
        viz.plot_scores, folds, by=by or None, value=metric, overall="overall", **levels
    )
    return {caption: table for caption, table in tables.items() if len(table)}, drawing


def describe(
    title: str,
    result: Evaluation,
    X: PairedTrials,
    y: np.ndarray,
    parameters: Mapping[str, Any],
    drawings: Mapping[str, Drawing],
    *,
    changed: Mapping[str, Any] | None = None,
    folds: Mapping[str, Any] | None = None,
    null: np.ndarray | None = None,
    eeg_band: Window | None = None,
    decoding: str | None = None,
    reword: Callable[[str], str] = str,
) -> Chapter:
    """Judge the first classifier under the strictest protocol, run the controls and draw.

    ``changed`` holds the parameters that the user set in a study. ``folds`` holds the arguments
    that give the controls the decoder's folds, and ``null`` is as in ``judge``. ``eeg_band`` is
    the decoder's wide band. ``decoding`` describes the decoder for the Methods, and ``reword`` is
    applied to the advice.
    """
    main, findings = main_predictions(result), result.audit.findings
    classifier, protocol = main[["classifier", "protocol"]].iloc[0]
    audit = LeakageAudit(findings[findings["protocol"] == protocol])
    # Shared subjects limit what a score speaks of; the other leaks can create a score.
    leaky = bool(set(audit.kinds) - {"subject"})
    verdict = judge(main, X, y, leaky=leaky, null=null)
    controls = _run_controls(result, X, y, folds or {})
    fullest = verdict.table.iloc[-1]
    sources = answer_sources(controls, bool(fullest["p"] <= ALPHA), leaky=leaky, reword=reword)

    label = "Simulated" if X.simulated else None
    scores, accuracy = _scores(result, verdict, main, y)
    sections: dict[str, dict[str, Drawing]] = {
        "main": {
            **drawings,
            "The held-out scores": accuracy,
            "Each control predicts the labels from a source that should not carry them": partial(
                viz.plot_controls, controls, decoder=fullest["balanced_accuracy"], title=label
            ),
        },
        "responses": response_drawings(X, y, result.tables.get("views"), eeg_band),
        "confusion": {"Confusion": partial(viz.plot_confusion, main, title=label)},
        "quality": quality_drawings(X),
    }
    warnings = _warnings(result, X, audit, changed or {})
    decoding = decoding or f"The classifier was {classifier}, under the {protocol} protocol."
    return Chapter(
        title=title,
        result=result,
        scores=scores,
        verdict=verdict,
        judged=f"{classifier}, {protocol} protocol",
        controls=controls.assign(note=controls["note"].map(reword)),
        sources=sources,
        warnings=warnings,
        simulated=X.simulated,
        trials=_in_one_line(X),
        log=X.log,
        quality=X.quality,
        figures={section: render(each) for section, each in sections.items()},
        parameters=parameters,
        methods=methods_paragraph(X, y, [decoding, verdict.method, sources.method]),
    )

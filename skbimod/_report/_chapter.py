"""What a report says of one decoding or one study."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import viz
from .._controls import SourceAnswer, answer_sources, audit_sources, unchecked_controls
from .._evaluation import Caution, Evaluation, LeakageAudit, Verdict, judge, main_predictions
from .._trials import PairedTrials, Window
from ._figures import Drawing, Images, quality_drawings, render, response_drawings
from ._methods import methods_paragraph
from ._tables import scores_shown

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

    @property
    def answers(self) -> dict[str, str]:
        """The questions that a report opens with, and the answer to each."""
        return self.verdict.answers | {"From the brain?": self.sources.answer}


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
    null: pd.DataFrame | None = None,
    eeg_band: Window | None = None,
    decoding: str | None = None,
    figures: str = "",
    reword: Callable[[str], str] = str,
) -> Chapter:
    """Judge the first classifier under the strictest protocol, run the controls and draw.

    ``changed`` holds the parameters that the user set in a study. ``folds`` holds the arguments
    that give the controls the decoder's folds, and ``null`` is as in ``judge``. ``eeg_band`` is
    the decoder's wide band. ``decoding`` and ``figures`` describe the decoder and the
    ``drawings`` for the Methods, and ``reword`` is applied to the advice.
    """
    main, findings = main_predictions(result), result.audit.findings
    classifier, protocol = main[["classifier", "protocol"]].iloc[0]
    audit = LeakageAudit(findings[findings["protocol"] == protocol])
    # Shared subjects limit what a score speaks of; the other leaks can create a score.
    leaky = bool(set(audit.kinds) - {"subject"})
    verdict = judge(main, X, y, leaky=leaky, null=null)
    controls = _run_controls(result, X, y, folds or {})
    fullest = verdict.table.iloc[-1]
    sources = answer_sources(controls, verdict, reword=reword)

    label = "Simulated" if X.simulated else None
    scores, points = scores_shown(result, verdict, main, y)
    levels: dict[str, Any] = {"chance": verdict.chance, "threshold": verdict.threshold}
    sections: dict[str, dict[str, Drawing]] = {
        "main": {
            **drawings,
            "The held-out scores of the first table below": partial(
                viz.plot_scores, **points, **levels
            ),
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
        methods=methods_paragraph(X, y, [decoding, verdict.method, sources.method, figures]),
    )

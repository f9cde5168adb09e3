"""What a report says of one decoding or one study."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import viz
from .._evaluation import Evaluation, LeakageAudit, Verdict, judge
from .._trials import PairedTrials

Drawing = Callable[[], Figure | Mapping[str, Figure]]
DPI = 150


@dataclass
class Chapter:
    """All that is reported, with the figures already drawn, so that the signals can be let go."""

    title: str
    result: Evaluation
    verdict: Verdict
    judged: str  # which classifier and protocol the verdict is about
    warnings: list[str]
    simulated: bool
    trials: str
    log: pd.DataFrame
    figures: dict[str, bytes | str]  # a PNG image, or why there is none
    parameters: Mapping[str, Any]


def _render(drawings: Mapping[str, Drawing]) -> dict[str, bytes | str]:
    images: dict[str, bytes | str] = {}
    for name, draw in drawings.items():
        try:
            drawn = draw()
        except ValueError as error:  # such as a map without positions
            images[name] = str(error)
            continue
        for title, figure in (drawn if isinstance(drawn, Mapping) else {name: drawn}).items():
            file = io.BytesIO()
            figure.savefig(file, format="png", dpi=DPI, metadata={"Software": None})
            plt.close(figure)
            images[title] = file.getvalue()
    return images


def describe(
    title: str,
    result: Evaluation,
    X: PairedTrials,
    y: np.ndarray,
    parameters: Mapping[str, Any],
    drawings: Mapping[str, Drawing],
) -> Chapter:
    """Judge the first classifier under the strictest protocol, and draw the figures."""
    scores, predictions, findings = result.scores, result.predictions, result.audit.findings
    classifier, protocols = scores["classifier"].iloc[0], scores["protocol"].tolist()
    protocol = "strict" if "strict" in protocols else protocols[0]
    main = predictions[
        (predictions["classifier"] == classifier) & (predictions["protocol"] == protocol)
    ]
    audit = LeakageAudit(findings[findings["protocol"] == protocol])
    # Subjects on both sides narrow what a score speaks of; the other leaks can create it.
    verdict = judge(main, X, y, leaky=bool(set(audit.kinds) - {"subject"}))
    warnings = [note for note in result.notes if note.startswith("Quick run")]
    if X.simulated:
        warnings.insert(
            0, "Simulated data: these scores test the method and say nothing of brains."
        )
    if audit.leaky:
        warnings.append(f"Mind the split. {audit}")

    label = "Simulated" if X.simulated else None
    band = {"chance": verdict.chance, "threshold": verdict.threshold}
    first: dict[str, Drawing] = {
        "Accuracy": lambda: viz.plot_scores(scores, **band),  # type: ignore[arg-type]
        "Confusion": lambda: viz.plot_confusion(main, title=label),
    }
    last: dict[str, Drawing] = {}
    if X.eeg is not None:
        last["EEG band power over time"] = lambda: viz.plot_erd(X, y)
    if X.fnirs is not None:
        last["Haemoglobin over time"] = lambda: viz.plot_haemoglobin(X, y)
    if len(X.modalities) == 2 and "fnirs_onset" in X.metadata:
        last["Clock fit"] = lambda: viz.plot_clock(X)
    return Chapter(
        title,
        result,
        verdict,
        f"{classifier}, {protocol} protocol",
        warnings,
        X.simulated,
        repr(X)
        .removeprefix("<PairedTrials | ")
        .removesuffix(">")
        .replace("\n  ", "; ")
        .removesuffix(" (see .log)"),
        X.log,
        _render({**first, **drawings, **last}),
        parameters,
    )

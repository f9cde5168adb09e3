"""The last answer that a report opens with: whether the result comes from the brain."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._evaluation import Verdict, p_text
from .._splitting import ALPHA
from ._beyond import CREDIT_ALPHA

# Each completes "The labels can be predicted from ...".
SOURCES = {
    "eyes": "eye movements",
    "muscle": "muscle activity",
    "scalp": "blood flow in the scalp",
    "before_cue": "the signals before the cue",
    "early_fnirs": "the first second of the fNIRS",
    "sequence": "the order of the trials",
}
ADVICE = {
    "eyes": (
        "Decode only rhythms above 8 Hz (views=['wideband']) and leave out the frontal electrodes "
        "with eeg_bads, or regress out the EOG (eeg_eog_regression=True). In new recordings, show "
        "every cue at the fixation point."
    ),
    "muscle": (
        "Decode only frequencies below 13 Hz (views=['theta', 'alpha']) and leave out "
        "the electrodes at the rim with eeg_bads. In new recordings, add EMG of the jaw and neck."
    ),
    "scalp": (
        "Keep fnirs_short_regression=True, and check in the figures that HbR falls where HbO "
        "rises. In new recordings, give the classes equal effort and breathing, and use more short "
        "channels."
    ),
    "before_cue": (
        "Check that the markers are not late and that the person could not know the class before "
        "the cue. If the person chooses the class, this can be preparation in the brain: start the "
        "trials earlier."
    ),
    "early_fnirs": (
        "Blood flow cannot respond so soon, so look for movement of the head or jaw and for late "
        "markers. Try motion correction (fnirs_tddr=True)."
    ),
    "sequence": (
        "A decoder can profit from drift, expectation or the response to the previous trial. Hold "
        "out whole runs, and in new recordings draw the order of the classes at random."
    ),
}


@dataclass(frozen=True)
class SourceAnswer:
    """The answer, a paragraph for each flagged control, and how the controls were tested."""

    answer: str
    details: list[str]
    method: str


def _in_words(controls: Any) -> str:
    *first, final = (SOURCES[control] for control in controls)
    return f"{', '.join(first)} and {final}" if first else final


def _one_subject(row: pd.Series) -> str:
    """Tell the follow-up tests of one flagged control."""
    text = (
        f"{row['balanced_accuracy']:.0%} from the {row['source']} ({p_text(row['p_corrected'])}). "
    )
    if np.isnan(row["p_adjusted"]):
        text += "That leaves nothing for the decoder to add, so the two cannot be compared."
    else:
        does = "still predicts" if row["p_adjusted"] <= ALPHA else "is not shown to predict"
        text += f"Given that, the decoder {does} the labels ({p_text(row['p_adjusted'])})."
    if row["control"] == "sequence":
        return text
    if np.isnan(row["p_without"]):
        return f"{text} Without {row['left_out']} nothing is left, so it may read the same source."
    return (
        f"{text} Without {row['left_out']}, decoding gets {row['accuracy_without']:.0%} "
        f"({p_text(row['p_without'])})."
    )


def _several_subjects(rows: pd.DataFrame, n_checked: int) -> str:
    """Count the subjects that pass the follow-up tests of one flagged control."""
    text = (
        f"flagged in {len(rows)} of {n_checked} subjects, with a mean of "
        f"{rows['balanced_accuracy'].mean():.0%}. The decoder goes beyond it in "
        f"{rows['beyond'].sum()} of them."
    )
    if len(rest := rows.dropna(subset="p_without")):
        text += (
            f" Without the signals that it reaches, decoding gets a mean of "
            f"{rest['accuracy_without'].mean():.0%}, clearly above chance in "
            f"{(rest['p_without'] <= CREDIT_ALPHA).sum()} of {len(rest)}."
        )
    return text


def _details(table: pd.DataFrame, reword: Callable[[str], str]) -> list[str]:
    details = []
    for control, rows in table[table["checked"]].groupby("control", sort=False):
        if len(flagged := rows[rows["flagged"]]):
            alone = table["subject"].nunique() == 1
            text = _one_subject(flagged.iloc[0]) if alone else _several_subjects(flagged, len(rows))
            name, advice = SOURCES[control], reword(ADVICE[control])
            details.append(f"{name[0].upper()}{name[1:]}: {text} What to try: {advice}")
    return details


def _over_subjects(table: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each control that was checked, with Fisher's p over the subjects."""
    controls = table[table["checked"]].groupby("control", sort=False)
    return controls.agg(
        accuracy=("balanced_accuracy", "mean"),
        chance=("chance", "mean"),
        p=("p", lambda p: stats.combine_pvalues(p.astype(float)).pvalue),
        smallest_p=("smallest_p", "prod"),
        flagged=("flagged", "any"),
        discounted=("discounted", "any"),
    )


def _suspects(controls: pd.DataFrame, verdict: Verdict) -> pd.DataFrame:
    """Return the controls that escaped a flag, but score too well to be dismissed.

    They match the decoder, or get half way to it and are significant before the correction.
    """
    lead = verdict.table["balanced_accuracy"].iloc[-1] - verdict.chance
    share = (controls["accuracy"] - controls["chance"]) / lead
    matches = (share >= 1 - 1e-9) & ~controls["discounted"]
    return controls[~controls["flagged"] & (matches | ((share >= 0.5) & (controls["p"] <= ALPHA)))]


def _in_doubt(table: pd.DataFrame, found: str) -> str:
    """Answer when the decoder is not shown to go beyond a flagged control."""
    flagged = table[table["flagged"]]
    doubtful = flagged[~flagged["beyond"].astype(bool)]
    n_remaining = doubtful.loc[doubtful["p_without"] <= CREDIT_ALPHA, "subject"].nunique()
    remains = "the labels can still be decoded without the signals that it reaches."
    if (n_subjects := table["subject"].nunique()) == 1:
        beyond = _in_words(doubtful["control"]) if flagged["beyond"].any() else "that"
        answer = f"In doubt. {found}, and the decoder is not shown to go beyond {beyond}."
        return answer + f" However, {remains}" * bool(n_remaining)
    answer = (
        f"In doubt for {doubtful['subject'].nunique()} of {n_subjects} subjects. {found}, and in "
        "those subjects the decoder is not shown to go beyond that."
    )
    return answer + f" In {n_remaining} of them, {remains}" * bool(n_remaining)


def _with_effect(table: pd.DataFrame, controls: pd.DataFrame, verdict: Verdict) -> str:
    """Give the first of these answers that applies, and add what could not be ruled out."""
    flagged, suspects = table[table["flagged"]], _suspects(controls, verdict)
    raised = [*flagged["control"].unique(), *suspects.index]
    if raised == ["sequence"] and (
        flagged["p_adjusted"].isna().all() if len(flagged) else suspects["accuracy"].item() == 1
    ):
        return (
            "Cannot be fully told. The order of the trials fixes their labels, as when task and "
            "rest alternate, so anything else that follows this order could be decoded too."
        )
    doubts = "".join(
        f" The control for {SOURCES[name]} gets {row.accuracy:.0%} ({p_text(row.p)} before the "
        "correction), which is too much to rule it out, although it is not flagged."
        for name, row in suspects.iterrows()
    )
    found = ""
    if len(flagged):
        found = f"The labels can also be predicted from {_in_words(flagged['control'].unique())}"
    if not flagged["beyond"].all():
        return _in_doubt(table, found) + doubts
    beyond = f" {found}, but the decoder goes beyond that." if found else ""
    if doubts:
        return f"In doubt.{doubts}{beyond}"
    if found:
        return f"Possibly.{beyond} This is evidence for a source in the brain, not proof."
    if controls.index.isin(["sequence"]).all():
        return "Cannot be told: no control could read the signals."
    if _lack_power(controls):
        return "Cannot be told."  # the reason follows among the limits
    clear = controls.index[~controls["discounted"]]
    tried = f" The controls for {_in_words(clear)} showed no clear effect." if len(clear) else ""
    return f"No other source was found.{tried} That is evidence for the brain, not proof."


def _lack_power(controls: pd.DataFrame) -> bool:
    """Tell whether even a perfect control could have escaped a flag."""
    return bool(controls["smallest_p"].max() * len(controls) > ALPHA)


def _limits(controls: pd.DataFrame, verdict: Verdict) -> Iterator[str]:
    """Yield a sentence on each thing that the controls could not see."""
    if verdict.shown and _lack_power(controls):
        design = verdict.design
        yield (
            f"There are too few {design.unit.name}s for the controls, so even a perfect one could "
            f"escape a flag. {design.enough_units(ALPHA / len(controls))} {design.unit.name}s of "
            "each class would be enough."
        )
    if len(spread := controls.index[controls["discounted"] & ~controls["flagged"]]):
        yield (
            f"The control for {_in_words(spread)} showed a difference that was not counted, "
            "because it looks like the spread of a brain response."
        )
    if missing := [control for control in SOURCES if control not in controls.index]:
        yield f"Not checked: {_in_words(missing)}."


def answer_sources(
    table: pd.DataFrame, verdict: Verdict, *, reword: Callable[[str], str] = str
) -> SourceAnswer:
    """Put the table of :func:`audit_sources` into words; ``reword`` is applied to the advice."""
    controls, method = _over_subjects(table), ""
    if verdict.shown:
        answer = _with_effect(table, controls, verdict)
    else:
        answer = "There is no clear effect to explain."
        if verdict.obstacle:
            answer = "Cannot be told, because decoding itself could not be tested."
        if len(flagged := controls.index[controls["flagged"].astype(bool)]):
            answer += f" The labels can be predicted from {_in_words(flagged)}."
    if len(controls):
        answer = " ".join([answer, *_limits(controls, verdict)])
        over = "controls and subjects" if table["subject"].nunique() > 1 else "controls"
        method = (
            f"As controls, the labels were decoded from {_in_words(controls.index)}, and tested by "
            f"permutation with the Westfall-Young correction for the number of {over}."
        )
    return SourceAnswer(answer, _details(table, reword), method)

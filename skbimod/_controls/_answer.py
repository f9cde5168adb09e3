"""The third answer that a report opens with: whether the result comes from the brain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._evaluation import ALPHA, p_text
from ._beyond import CREDIT_ALPHA
from ._words import ADVICE, SOURCES


@dataclass(frozen=True)
class SourceAnswer:
    """The answer, a paragraph for each flagged control, and how the controls were tested."""

    answer: str
    details: list[str]
    method: str


def _in_words(controls: Any, last: str = "and") -> str:
    *first, final = (SOURCES[control] for control in controls)
    return f"{', '.join(first)} {last} {final}" if first else final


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


def _without_flags(checked: pd.Series) -> str:
    if checked.empty:
        return "Cannot be told: these data support none of the controls."
    tried = f"The labels could not be predicted from {_in_words(checked.unique(), 'or')}."
    if checked.eq("sequence").all():
        return f"Cannot be told: no control could read the signals. {tried}"
    return f"No other source was found. {tried} That is evidence for the brain, not proof."


def _without_effect(table: pd.DataFrame, leaky: bool) -> str:
    opening = (
        "Cannot be told: the split leaks." if leaky else "There is no clear effect to explain."
    )
    if table["flagged"].any():
        sources = _in_words(table.loc[table["flagged"], "control"].unique())
        return f"{opening} The labels can be predicted from {sources}."
    return opening + " No control was flagged." * bool(table["checked"].any())


def _with_flags(table: pd.DataFrame) -> str:
    flagged = table[table["flagged"]]
    found = f"The labels can also be predicted from {_in_words(flagged['control'].unique())}"
    if flagged["beyond"].all():
        return (
            f"Possibly. {found}, but the decoder goes beyond that. This is evidence for a source "
            "in the brain, not proof."
        )
    if flagged["control"].eq("sequence").all() and flagged["p_adjusted"].isna().all():
        return (
            "Cannot be fully told. The order of the trials fixes their labels, as when task and "
            "rest alternate, so anything else that follows this order could be decoded too. No "
            "other source was found."
        )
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


def answer_sources(
    table: pd.DataFrame,
    above_chance: bool,
    *,
    leaky: bool = False,
    reword: Callable[[str], str] = str,
) -> SourceAnswer:
    """Put the table of :func:`audit_sources` into words; ``reword`` is applied to the advice."""
    checked, method = table.loc[table["checked"], "control"].drop_duplicates(), ""
    if leaky or not above_chance:
        answer = _without_effect(table, leaky)
    else:
        answer = _with_flags(table) if table["flagged"].any() else _without_flags(checked)
    if len(checked):
        excused = table[table["checked"] & ~table["flagged"] & (table["note"] != "")]
        if len(excused):
            answer += (
                f" The control for {_in_words(excused['control'].unique())} showed a difference "
                "that was not counted, because it looks like the spread of a brain response."
            )
        if missing := [control for control in SOURCES if control not in set(checked)]:
            answer += f" Not checked: {_in_words(missing)}."
        over = "controls and subjects" if table["subject"].nunique() > 1 else "controls"
        method = (
            f"As controls, the labels were decoded from {_in_words(checked)}, and tested by "
            f"permutation with the Westfall-Young correction for the number of {over}."
        )
    return SourceAnswer(answer, _details(table, reword), method)

"""Helpers for the statistics and figures of all studies."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from .. import Evaluation, PairedTrials

Analysis = Callable[[pd.DataFrame], pd.DataFrame]


def add_tables(
    result: Evaluation, table: pd.DataFrame, by: Sequence[str], analyses: Mapping[str, Analysis]
) -> None:
    """Run each analysis on each group of ``table``, and note any that the data cannot support."""
    by = [column for column in by if column in table]
    for name, analysis in analyses.items():
        parts = [result.tables[name]] if name in result.tables else []
        failures = []
        for labels, rows in table.groupby(by, sort=False):
            try:
                outcome = analysis(rows).reset_index(drop=True)
            except ValueError as error:
                failures.append((labels, str(error)))
                continue
            parts.append(pd.DataFrame([labels] * len(outcome), columns=by).join(outcome))
        for labels, reason in failures:
            which = f" ({', '.join(map(str, labels))})" if parts else ""
            note_missing(result, name + which, reason)
        if parts:
            result.tables[name] = pd.concat(parts, ignore_index=True)


def note_missing(result: Evaluation, name: str, reason: str) -> None:
    """Say once why an analysis of the paper is absent."""
    if (note := f"Not computed: {name}. {reason}") not in result.notes:
        result.notes.append(note)


def accuracy_by_subject(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the mean accuracy with one row per subject and classifier, one column per modality."""
    means = scores.groupby(["classifier", "subject", "modality"], sort=False)["accuracy"].mean()
    return means.unstack(sort=False).rename_axis(columns=None).reset_index()


def strictest(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of the strict protocol, or those of the paper's if only that was run."""
    strict = table[table["protocol"] == "strict"]
    return strict if len(strict) else table


def draw_each(
    title: str, table: pd.DataFrame, X: PairedTrials, draw: Callable[..., Figure], by: str = "task"
) -> dict[str, Figure]:
    """Draw a titled figure from the rows of each value of ``by``, or one without that column."""
    groups = table.groupby(by, sort=False) if by in table else [(None, table)]
    drawn = {
        title if value is None else f"{title}, {value}": draw(rows)
        for value, rows in groups
        if len(rows)
    }
    for name, figure in drawn.items():
        figure.suptitle(heading(name, X), parse_math=False)
    return drawn


def heading(title: str, X: PairedTrials) -> str:
    """Add to a figure's title that its data are simulated, if they are."""
    return f"{title} (simulated)" if X.simulated else title

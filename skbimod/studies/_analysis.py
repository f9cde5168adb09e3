"""Helpers for the statistics and figures of all studies."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from .. import Evaluation, PairedTrials

Test = Callable[[pd.DataFrame], pd.DataFrame]


def add_tests(
    result: Evaluation, table: pd.DataFrame, by: Sequence[str], tests: Mapping[str, Test]
) -> None:
    """Run each test on each group of ``table``; note those that the data cannot support."""
    by = [column for column in by if column in table]
    for name, test in tests.items():
        parts = []
        for labels, rows in table.groupby(by, sort=False):
            try:
                outcome = test(rows).reset_index(drop=True)
            except ValueError as error:
                if (note := f"Not computed: {name}. {error}") not in result.notes:
                    result.notes.append(note)
                continue
            parts.append(pd.DataFrame([labels] * len(outcome), columns=by).join(outcome))
        if parts:
            result.tables[name] = pd.concat(parts, ignore_index=True)


def heading(text: str, X: PairedTrials) -> str:
    """Title a figure, saying if its data are simulated."""
    return f"{text} (simulated)" if X.simulated else text


def last_protocol(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of the strict protocol, or of the paper's if that alone was run."""
    return table[table["protocol"] == table["protocol"].iloc[-1]]

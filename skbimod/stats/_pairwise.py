"""Comparisons of cells, two at a time."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from typing import Any, Literal

import pandas as pd
from scipy import stats

from .._trials import listing
from ._table import (
    Cells,
    Columns,
    align_subjects,
    as_columns,
    cell_name,
    check_crossed,
    check_fraction,
    check_sizes,
    check_varies,
    check_varies_within,
    split_cells,
)


def _find_pair(pair: Sequence[Any], cells: Cells) -> tuple[tuple, ...]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ValueError(f"pairs must be a list such as [('hybrid', 'eeg')]; it holds {pair!r}.")
    found = tuple(tuple(cell) if isinstance(cell, tuple | list) else (cell,) for cell in pair)
    for given, cell in zip(pair, found, strict=True):
        if cell not in cells:
            raise ValueError(
                f"pairs names {given!r}, which no row has. Pass one label per column of by; "
                f"the cells are {listing(map(cell_name, cells), 12)}."
            )
    return found


def paired_t(
    data: pd.DataFrame,
    by: Columns,
    *,
    pairs: Iterable[Sequence[Any]] | None = None,
    correction: Literal["holm", "bonferroni"] | None = "holm",
    confidence: float = 0.95,
    subject: str = "subject",
    value: str = "accuracy",
) -> pd.DataFrame:
    """Compare cells by two-sided t-tests, paired by subject.

    Rows are first averaged to one value for each subject and cell.

    Parameters
    ----------
    data : pandas.DataFrame
        Scores.
    by : str or list of str
        The columns whose labels make the cells.
    pairs : list of tuple, optional
        The cells to compare, such as ``[("hybrid", "eeg")]``; by default all pairs. With several
        columns a cell is a tuple of labels: ``[(("hybrid", "DNN"), ("eeg", "DNN"))]``.
    correction : {"holm", "bonferroni"} or None, default="holm"
        The correction for the number of pairs.
    confidence : float, default=0.95
        The level of each pair's interval, which is not corrected.
    subject : str, default="subject"
        The column that names the subject.
    value : str, default="accuracy"
        The column to test.

    Returns
    -------
    pandas.DataFrame
        One row per pair: the cells ``a`` and ``b`` (several labels are joined by ``" / "``), the
        ``difference`` a - b with its interval ``low`` to ``high``, ``t``, ``df``, ``p`` and
        ``p_corrected``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skbimod.stats import paired_t
    >>> scores = pd.DataFrame({
    ...     "subject": [1, 2, 3] * 2,
    ...     "modality": ["eeg"] * 3 + ["hybrid"] * 3,
    ...     "accuracy": [0.6, 0.7, 0.8, 0.7, 0.75, 0.95],
    ... })
    >>> paired_t(scores, "modality", pairs=[("hybrid", "eeg")]).round(3)
            a    b  difference    low   high      t  df      p  p_corrected
    0  hybrid  eeg         0.1 -0.024  0.224  3.464   2  0.074        0.074
    """
    from statsmodels.stats.multitest import multipletests

    if correction not in ("holm", "bonferroni", None):
        raise ValueError(f"correction must be 'holm', 'bonferroni' or None; got {correction!r}.")
    check_fraction("confidence", confidence)
    cells = split_cells(data, as_columns(by), value, subject)
    wanted = combinations(cells, 2) if pairs is None else (_find_pair(p, cells) for p in pairs)
    rows = []
    for pair in wanted:
        a, b = map(cell_name, pair)
        values = align_subjects(cells, pair)
        differences = values[:, 0] - values[:, 1]
        mean = differences.mean()
        cause = f"{a} and {b} differ by {mean:.3g} in every subject"
        check_varies(differences - mean, values, cause)
        test = stats.ttest_rel(*values.T)
        low, high = test.confidence_interval(confidence)
        rows.append((a, b, mean, low, high, test.statistic, int(test.df), test.pvalue))
    if not rows:
        raise ValueError(
            f"There is no pair to compare. The cells are {listing(map(cell_name, cells))}."
        )
    table = pd.DataFrame(rows, columns=["a", "b", "difference", "low", "high", "t", "df", "p"])
    corrected = multipletests(table["p"], method=correction)[1] if correction else table["p"]
    return table.assign(p_corrected=corrected)


def tukey(
    data: pd.DataFrame, factor: Hashable, *, confidence: float = 0.95, value: str = "accuracy"
) -> pd.DataFrame:
    """Compare all levels of a factor by Tukey's honestly significant difference.

    This follows :func:`anova`, and like it counts every row as an independent observation. The
    error is the variance within the levels of this factor, which may differ in size.

    Parameters
    ----------
    data : pandas.DataFrame
        One row per observation.
    factor : str
        The column that holds the factor.
    confidence : float, default=0.95
        The joint confidence level of the intervals.
    value : str, default="accuracy"
        The column to test.

    Returns
    -------
    pandas.DataFrame
        One row per pair: the levels ``a`` and ``b``, the ``difference`` a - b with its interval
        ``low`` to ``high``, ``df`` and ``p_corrected``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skbimod.stats import tukey
    >>> data = pd.DataFrame({
    ...     "cue": ["image"] * 3 + ["text"] * 3, "accuracy": [0.7, 0.8, 0.9, 0.5, 0.6, 0.7]
    ... })
    >>> tukey(data, "cue").round(3)
           a     b  difference    low   high  df  p_corrected
    0  image  text         0.2 -0.027  0.427   4         0.07
    """
    check_fraction("confidence", confidence)
    factors = as_columns(factor)
    cells = split_cells(data, factors, value)
    check_crossed(cells, factors)
    check_sizes(cells, 2, "observations")
    check_varies_within(cells, value)
    test = stats.tukey_hsd(*(values.to_numpy() for values in cells.values()))
    low, high = test.confidence_interval(confidence)
    names, df = list(map(cell_name, cells)), len(data) - len(cells)
    rows = [
        (names[a], names[b], test.statistic[a, b], low[a, b], high[a, b], df, test.pvalue[a, b])
        for a, b in combinations(range(len(names)), 2)
    ]
    return pd.DataFrame(rows, columns=["a", "b", "difference", "low", "high", "df", "p_corrected"])

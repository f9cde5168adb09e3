"""The distribution over subjects within each cell."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from ._table import (
    Columns,
    as_columns,
    cell_name,
    check_count,
    check_fraction,
    check_sizes,
    check_varies,
    split_cells,
)


def _for_each_cell(
    data: pd.DataFrame,
    by: Columns,
    subject: str | None,
    value: str,
    minimum: int,
    describe: Callable[[np.ndarray], dict[str, float]],
) -> pd.DataFrame:
    by = as_columns(by)
    cells = split_cells(data, by, value, subject)
    check_sizes(cells, minimum, "observations" if subject is None else "subjects")
    rows = []
    for cell, values in cells.items():
        cause = f"the {value} of {cell_name(cell)} is always {values.mean():.3g}"
        check_varies(values - values.mean(), values, cause)
        rows.append({"n": len(values), **describe(np.sort(values))})
    results = pd.DataFrame(rows)
    # A grouping column that is itself called "n", say, must not hide the result of that name.
    names = [f"{column}_" if column in results else column for column in by]
    return pd.concat([pd.DataFrame(list(cells), columns=names), results], axis=1)


def shapiro(
    data: pd.DataFrame, by: Columns, *, subject: str | None = "subject", value: str = "accuracy"
) -> pd.DataFrame:
    """Test each cell's values for normality, by Shapiro and Wilk's test.

    Parameters
    ----------
    data : pandas.DataFrame
        Scores of at least three subjects.
    by : str or list of str
        The columns whose labels make the cells.
    subject : str or None, default="subject"
        Rows are first averaged for each label of this column. With None every row counts.
    value : str, default="accuracy"
        The column to test.

    Returns
    -------
    pandas.DataFrame
        One row per cell: the columns of ``by``, the number of subjects ``n``, ``W`` and ``p``.

    Examples
    --------
    One outlying subject makes normality unlikely:

    >>> import pandas as pd
    >>> from skbimod.stats import shapiro
    >>> scores = pd.DataFrame({
    ...     "subject": range(5), "modality": "eeg", "accuracy": [0.5, 0.51, 0.52, 0.53, 0.95]
    ... })
    >>> shapiro(scores, "modality").round(3)
      modality  n      W      p
    0      eeg  5  0.608  0.001
    """

    def test(values: np.ndarray) -> dict[str, float]:
        result = stats.shapiro(values)
        return {"W": result.statistic, "p": result.pvalue}

    return _for_each_cell(data, by, subject, value, 3, test)


def bootstrap(
    data: pd.DataFrame,
    by: Columns,
    *,
    confidence: float = 0.95,
    n_resamples: int = 10000,
    random_state: int | np.random.Generator | np.random.RandomState | None = None,
    subject: str | None = "subject",
    value: str = "accuracy",
) -> pd.DataFrame:
    """Return each cell's mean over subjects, with a percentile bootstrap interval.

    With few subjects such an interval is narrower than its level promises.

    Parameters
    ----------
    data : pandas.DataFrame
        Scores of at least two subjects.
    by : str or list of str
        The columns whose labels make the cells.
    confidence : float, default=0.95
        The level of the interval.
    n_resamples : int, default=10000
        The number of resamples of the subjects, drawn with replacement.
    random_state : int, Generator or RandomState, optional
        The seed of the resampling.
    subject : str or None, default="subject"
        Rows are first averaged for each label of this column. With None every row counts.
    value : str, default="accuracy"
        The column to average.

    Returns
    -------
    pandas.DataFrame
        One row per cell: the columns of ``by``, the number of subjects ``n``, ``mean``, ``low``
        and ``high``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skbimod.stats import bootstrap
    >>> scores = pd.DataFrame({
    ...     "subject": range(5), "modality": "eeg", "accuracy": [0.5, 0.6, 0.7, 0.8, 0.9]
    ... })
    >>> bootstrap(scores, "modality", random_state=0).round(2)
      modality  n  mean   low  high
    0      eeg  5   0.7  0.58  0.82
    """
    check_fraction("confidence", confidence)
    check_count("n_resamples", n_resamples, 2)
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    rng = np.random.default_rng(random_state)

    def interval(values: np.ndarray) -> dict[str, float]:
        n = len(values)
        batch = max(1, 2**20 // n)
        sizes = np.diff([*range(0, n_resamples, batch), n_resamples])
        means = np.concatenate([rng.choice(values, (size, n)).mean(axis=1) for size in sizes])
        low, high = np.quantile(means, [(1 - confidence) / 2, (1 + confidence) / 2])
        return {"mean": values.mean(), "low": low, "high": high}

    return _for_each_cell(data, by, subject, value, 2, interval)

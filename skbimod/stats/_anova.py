"""Analysis of variance, between observations and within subjects.

statsmodels evaluates formulas as Python, so it sees only numbered factors and levels.
"""

from collections.abc import Hashable, Sequence
from functools import reduce
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import linalg, stats

from ._table import (
    Cells,
    Columns,
    align_subjects,
    as_columns,
    check_crossed,
    check_varies,
    check_varies_within,
    split_cells,
)


def _effects(factors: Sequence[Hashable]) -> dict[tuple[int, ...], str]:
    """Name the main effects, then the interactions, by the numbers of their factors."""
    numbers = range(len(factors))
    return {
        effect: " × ".join(str(factors[number]) for number in effect)
        for number in numbers
        for effect in combinations(numbers, number + 1)
    }


def _term(effect: Sequence[int], operator: str = ":") -> str:
    return operator.join(f"f{number}" for number in effect)


def _numbered(cells: Cells, levels: list[list]) -> pd.DataFrame:
    """Return the values as column ``y``, beside the factors ``f0``, ``f1`` and so on."""
    parts = [
        pd.DataFrame({"y": values}).assign(
            **{_term([n]): f"level{levels[n].index(label)}" for n, label in enumerate(cell)}
        )
        for cell, values in cells.items()
    ]
    return pd.concat(parts).astype({_term([n]): object for n in range(len(levels))})


def _result(effects: dict[tuple[int, ...], str], table: pd.DataFrame) -> pd.DataFrame:
    """Lay out the columns F, df and df_error of a statsmodels table, one row per effect."""
    table = table.loc[[_term(effect) for effect in effects], ["F", "df", "df_error"]]
    table = table.round({"df": 0, "df_error": 0}).astype({"df": int, "df_error": int})
    table["F"] = table["F"].clip(lower=0)  # rounding can take a null effect below zero
    table["p"] = stats.f.sf(table["F"], table["df"], table["df_error"])
    explained = table["F"] * table["df"]
    table["partial_eta_squared"] = explained / (explained + table["df_error"])
    table.insert(0, "effect", list(effects.values()))
    return table.reset_index(drop=True)


def anova(data: pd.DataFrame, factors: Columns, *, value: str = "accuracy") -> pd.DataFrame:
    """Test one or more factors and all their interactions, on independent observations.

    Every row counts as an observation. Folds of one subject are not independent: average them
    first, or use :func:`repeated_anova`. Sums of squares are of type II, so cells may differ in
    size and the order of the factors does not matter.

    Parameters
    ----------
    data : pandas.DataFrame
        One row per observation.
    factors : str or list of str
        The columns that hold the factors.
    value : str, default="accuracy"
        The column to test.

    Returns
    -------
    pandas.DataFrame
        One row per ``effect``, with ``F``, ``df``, ``df_error``, ``p`` and
        ``partial_eta_squared``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skbimod.stats import anova
    >>> data = pd.DataFrame({
    ...     "cue": ["text"] * 3 + ["image"] * 3, "accuracy": [0.5, 0.6, 0.7, 0.7, 0.8, 0.9]
    ... })
    >>> anova(data, "cue").round(3)
      effect    F  df  df_error     p  partial_eta_squared
    0    cue  6.0   1         4  0.07                  0.6
    """
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    factors = as_columns(factors)
    cells = split_cells(data, factors, value)
    levels = check_crossed(cells, factors)
    if len(data) == len(cells):
        raise ValueError(
            "Too few observations: with one row per cell, nothing is left to estimate the error. "
            "Add rows, or leave out a factor."
        )
    check_varies_within(cells, value)
    numbered = _numbered(cells, levels).reset_index(drop=True)
    model = ols(f"y ~ {_term(range(len(factors)), '*')}", numbered).fit()
    return _result(_effects(factors), anova_lm(model, typ=2).assign(df_error=model.df_resid))


def _contrasts(levels: list[list], effect: tuple[int, ...]) -> np.ndarray:
    """Return orthonormal contrasts that span an effect, shape (df, n_cells)."""
    rows = [linalg.helmert(len(found), full=True) for found in levels]
    return reduce(np.kron, [row[1:] if n in effect else row[:1] for n, row in enumerate(rows)])


def repeated_anova(
    data: pd.DataFrame, within: Columns, *, subject: str = "subject", value: str = "accuracy"
) -> pd.DataFrame:
    """Test factors that vary within each subject, and all their interactions.

    Rows are first averaged to one value for each subject and cell.

    Parameters
    ----------
    data : pandas.DataFrame
        Scores, with every subject in every cell.
    within : str or list of str
        The columns that hold the factors.
    subject : str, default="subject"
        The column that names the subject.
    value : str, default="accuracy"
        The column to test.

    Returns
    -------
    pandas.DataFrame
        One row per ``effect``, with the columns of :func:`anova`. ``p`` assumes sphericity;
        ``p_corrected`` scales both degrees of freedom by Greenhouse and Geisser's ``epsilon``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skbimod.stats import repeated_anova
    >>> scores = pd.DataFrame({
    ...     "subject": [1, 2, 3] * 2,
    ...     "modality": ["eeg"] * 3 + ["hybrid"] * 3,
    ...     "accuracy": [0.6, 0.7, 0.8, 0.7, 0.75, 0.95],
    ... })
    >>> repeated_anova(scores, "modality")[["effect", "F", "df", "df_error", "p"]].round(3)
         effect     F  df  df_error      p
    0  modality  12.0   1         2  0.074
    """
    from statsmodels.stats.anova import AnovaRM

    within = as_columns(within)
    cells = split_cells(data, within, value, subject)
    levels = check_crossed(cells, within)
    order = list(product(*levels))
    values = align_subjects(cells, order)
    effects, epsilons = _effects(within), []
    for effect, name in effects.items():
        errors = (values - values.mean(axis=0)) @ _contrasts(levels, effect).T
        check_varies(errors, values, f"the effect of {name} is the same in every subject")
        scatter = errors.T @ errors
        epsilons.append(np.trace(scatter) ** 2 / (len(scatter) * (scatter**2).sum()))

    aligned = {cell: pd.Series(column) for cell, column in zip(order, values.T, strict=True)}
    numbered = _numbered(aligned, levels).reset_index(names="subject")
    fit = AnovaRM(numbered, "y", "subject", [_term([n]) for n in range(len(within))]).fit()
    names = {"F Value": "F", "Num DF": "df", "Den DF": "df_error"}
    table = _result(effects, fit.anova_table.rename(columns=names)).assign(epsilon=epsilons)
    table["p_corrected"] = stats.f.sf(
        table["F"], table["df"] * epsilons, table["df_error"] * epsilons
    )
    return table

"""From a tidy table to the values of each cell of a design.

A cell is one combination of the grouping columns' labels, held as a tuple.
"""

from collections.abc import Hashable, Iterable, Sequence
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._trials import listing

Columns = Hashable | Sequence[Hashable]
Cells = dict[tuple, pd.Series]


def as_columns(columns: Columns) -> list[Hashable]:
    """Accept one column name or several."""
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    names: list[Any] = list(columns) if several else [columns]  # type: ignore[arg-type]
    if not names:
        raise ValueError("Name at least one column to group by.")
    return names


def check_table(data: pd.DataFrame, labels: Sequence[Hashable], numbers: Sequence[str]) -> None:
    """Require these columns, with no missing label and only finite numbers."""
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"The table must be a pandas DataFrame; got {type(data).__name__}.")
    columns = [*labels, *numbers]
    if absent := [repr(column) for column in columns if column not in data.columns]:
        raise ValueError(
            f"The table has no column {listing(absent)}. It has {listing(data.columns, 20)}."
        )
    if len(set(columns)) != len(columns) or data[columns].shape[1] != len(columns):
        raise ValueError(f"A column is named twice among {listing(columns)}. Use each once.")
    if data.empty:
        raise ValueError("The table has no rows.")
    for name in numbers:
        if not pd.api.types.is_numeric_dtype(data[name].infer_objects()):
            raise ValueError(f"The column {name!r} must hold numbers; got {data[name].dtype}.")
    for column in columns:
        gaps = data[column].isna() | data[column].isin([np.inf, -np.inf])
        if gaps.any():
            raise ValueError(
                f"The column {column!r} is missing or infinite in row "
                f"{listing(data.index[gaps.to_numpy()])}. Fill in or leave out those rows."
            )


def cell_name(cell: tuple) -> Any:
    """Return the label of a cell; the labels of several columns are joined."""
    return cell[0] if len(cell) == 1 else " / ".join(map(str, cell))


def split_cells(
    data: pd.DataFrame, by: Sequence[Hashable], value: str, subject: str | None = None
) -> Cells:
    """Return each cell's values in order of appearance: its rows, or one mean per subject."""
    check_table(data, [*by] if subject is None else [*by, subject], [value])
    cells = {}
    keys = [data[column].to_numpy() for column in by]
    for cell, rows in data.groupby(keys, sort=False):
        values = rows[value].astype(float)
        if subject is not None:
            values = values.groupby(rows[subject].to_numpy(), sort=False).mean()
        cells[cell] = values
    return cells


def check_crossed(cells: Cells, by: Sequence[Hashable]) -> list[list[Any]]:
    """Return each factor's levels, if there are two or more and every combination occurs."""
    levels = [list(dict.fromkeys(labels)) for labels in zip(*cells, strict=True)]
    for column, found in zip(by, levels, strict=True):
        if len(found) < 2:
            raise ValueError(
                f"The column {column!r} has only one level, {found[0]}, so there is nothing to "
                "compare. Leave it out, or add rows."
            )
    if absent := [cell_name(cell) for cell in product(*levels) if cell not in cells]:
        raise ValueError(
            f"The design is incomplete: no row has {listing(absent)}. Keep only levels that occur "
            "in every combination."
        )
    return levels


def check_sizes(cells: Cells, minimum: int, unit: str) -> None:
    """Require ``minimum`` values in every cell."""
    for cell, values in cells.items():
        if len(values) < minimum:
            raise ValueError(
                f"Too few {unit}: {cell_name(cell)} has {len(values)}, and at least {minimum} "
                "are needed."
            )


def align_subjects(cells: Cells, wanted: Sequence[tuple]) -> np.ndarray:
    """Line up the subjects of these cells, shape (n_subjects, n_cells)."""
    subjects = pd.Index([name for cell in wanted for name in cells[cell].index]).unique()
    for cell in wanted:
        if len(absent := subjects[~subjects.isin(cells[cell].index)]):
            raise ValueError(
                f"The design is incomplete: subject {listing(absent)} has no row for "
                f"{cell_name(cell)}. Keep only the subjects that have every cell."
            )
    check_sizes({cell: cells[cell] for cell in wanted}, 2, "subjects")
    return np.column_stack([cells[cell].reindex(subjects) for cell in wanted])


def check_varies(deviations: ArrayLike, values: ArrayLike, cause: str) -> None:
    """Refuse deviations that are zero apart from the rounding of ``values``."""
    if np.abs(deviations).max() <= 1e-12 * np.abs(values).max():
        raise ValueError(f"Zero variance: {cause}, so the statistic is undefined.")


def check_varies_within(cells: Cells, value: str) -> None:
    """Require some error variance within the cells."""
    deviations = np.concatenate([values - values.mean() for values in cells.values()])
    values = np.concatenate(list(cells.values()))
    check_varies(deviations, values, f"the {value} is constant within every cell")


def check_fraction(name: str, fraction: float) -> None:
    """Require a probability strictly between 0 and 1."""
    if not 0 < fraction < 1:
        raise ValueError(f"{name} must be between 0 and 1; got {fraction!r}.")


def check_count(name: str, count: int, minimum: int) -> None:
    """Require a whole number of at least ``minimum``."""
    if not isinstance(count, Integral) or count < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {count!r}.")

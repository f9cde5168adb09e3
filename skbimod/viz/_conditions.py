"""Split a table of results into the conditions that a plot must keep apart."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pandas as pd

from .._trials import NAMES
from ..stats import Columns, as_columns, check_table
from ._canvas import COLOURS, GREY

_USUAL = ("study", "protocol", "classifier")


class Condition(NamedTuple):
    """The rows of one modality within one group, such as a protocol and classifier."""

    group: str
    modality: str
    rows: pd.DataFrame

    @property
    def name(self) -> str:
        """The modality as it is written in prose."""
        return NAMES.get(self.modality, self.modality)

    @property
    def label(self) -> str:
        """The modality and the group, for a legend."""
        return ", ".join(filter(None, [self.name, self.group]))

    @property
    def colour(self) -> str:
        """The modality's colour."""
        return COLOURS.get(self.modality, GREY)

    @property
    def subjects(self) -> pd.Series:
        """The subject of each row; a table that names none is of one person."""
        return self.rows.get("subject", pd.Series("", index=self.rows.index)).map(str)


def split_conditions(
    table: pd.DataFrame, by: Columns | None, *, labels: Sequence[str] = (), numbers: Sequence[str]
) -> list[Condition]:
    """Return the conditions group by group, with the modalities always in one order."""
    check_table(table, ["modality", *labels], numbers)
    table = table.reset_index(drop=True)
    columns: list[Hashable]
    if by is None:
        columns = [name for name in _USUAL if name in table and table[name].map(str).nunique() > 1]
    else:
        check_table(table, ["modality", *(columns := as_columns(by))], [])
    groups = [" / ".join(map(str, row)) for row in table[columns].to_numpy(dtype=object)]
    conditions = []
    for group, rows in table.groupby(pd.Series(groups), sort=False):
        modalities = rows["modality"].astype(str)
        for modality in dict.fromkeys([*NAMES, *modalities.unique()]):
            if (chosen := modalities == modality).any():
                conditions.append(Condition(group, modality, rows[chosen]))
    return conditions

"""Statistics on tidy tables of scores, and on the predictions of one person."""

from ._accuracy import chance_threshold, information_transfer_rate, mcnemar
from ._anova import anova, repeated_anova
from ._describe import bootstrap, shapiro
from ._pairwise import paired_t, tukey

# For the plots and the controls, which check their tables in the same way. These are not public.
from ._table import Columns as Columns
from ._table import as_columns as as_columns
from ._table import check_count as check_count
from ._table import check_table as check_table

__all__ = [
    "anova",
    "bootstrap",
    "chance_threshold",
    "information_transfer_rate",
    "mcnemar",
    "paired_t",
    "repeated_anova",
    "shapiro",
    "tukey",
]

"""Statistics on tidy tables of scores, and on the predictions of one person."""

from ._accuracy import chance_threshold, information_transfer_rate, mcnemar
from ._anova import anova, repeated_anova
from ._describe import bootstrap, shapiro
from ._pairwise import paired_t, tukey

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

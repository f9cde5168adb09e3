"""What the user can say about an event table."""

import math
from dataclasses import dataclass
from numbers import Real

from ._sheet import SECONDS

ONSET_UNITS = (*SECONDS, "samples")


@dataclass(frozen=True)
class TableOptions:
    """How to read event tables. Whatever is None is taken from the table's headings.

    ``onset_zero`` is the time on the table's clock at which the recording starts: a number of
    seconds, or the name of a column or marker whose first time is that moment.
    """

    onset_column: str | None = None
    onset_unit: str | None = None
    marker_column: str | None = None
    onset_zero: float | str | None = None

    def __post_init__(self) -> None:
        for name in ("onset_column", "marker_column"):
            if not isinstance(value := getattr(self, name), str | None) or value == "":
                raise ValueError(f"{name} must be the heading of a column; got {value!r}.")
        if self.onset_unit not in (None, *ONSET_UNITS):
            raise ValueError(
                f"onset_unit must be one of {', '.join(ONSET_UNITS)}; got {self.onset_unit!r}."
            )
        zero = self.onset_zero
        if not (isinstance(zero, str | None) or (isinstance(zero, Real) and math.isfinite(zero))):
            raise ValueError(
                f"onset_zero must be seconds, or the name of a column or marker; got {zero!r}."
            )

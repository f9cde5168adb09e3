"""The settings that all runs share."""

from dataclasses import dataclass, field
from typing import Any, Self

from ..._cleaning import Preprocessing, as_preprocessing
from ..._trials import Window
from ..events import EventMap, parse_events
from ..readers import ReadOptions
from ..sync import check_clock_options
from ._grid import Grid, check_window


@dataclass
class Settings:
    """The checked arguments of a call, and the sample times that its first run fixes."""

    events: EventMap
    windows: dict[str, Window]
    preprocessing: Preprocessing
    read_options: ReadOptions
    tolerance: float
    grids: dict[str, Grid] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        events: Any,
        eeg_window: Any,
        fnirs_window: Any,
        preprocessing: Any,
        tolerance: float,
        read_options: ReadOptions,
    ) -> Self:
        """Check the arguments that do not depend on a file."""
        check_clock_options(None, tolerance)
        windows = {
            "eeg": check_window(eeg_window, "eeg_window"),
            "fnirs": check_window(fnirs_window, "fnirs_window"),
        }
        preprocessing = as_preprocessing(preprocessing)
        return cls(parse_events(events), windows, preprocessing, read_options, tolerance)

    @property
    def labels(self) -> list[Any]:
        """The labels, in the order of their codes."""
        return list(self.events["eeg"])

    def wanted(self, side: str) -> list[str]:
        """List the markers that stand for a label on one device."""
        return [marker for group in self.events[side].values() for marker in group]

"""The settings that all runs share."""

from dataclasses import dataclass, field
from typing import Any, Self

from ..._cleaning import Preprocessing, as_preprocessing
from ..._trials import Window
from ..readers import ReadOptions
from ..sync import Design, check_clock_options
from ._grid import Grid, check_window


@dataclass
class Settings:
    """The checked arguments of a call, the channels seen so far, and the trials' sample times."""

    design: Design
    windows: dict[str, Window]
    preprocessing: Preprocessing
    read_options: ReadOptions
    tolerance: float
    channel_names: list[str] = field(default_factory=list)
    grids: dict[str, Grid] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        design: Design,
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
        return cls(design, windows, as_preprocessing(preprocessing), read_options, tolerance)

    @property
    def reach(self) -> Window:
        """The span around a marker that the trials of any label and modality read."""
        starts, stops = zip(*self.windows.values(), strict=True)
        return min(starts) + self.design.delays.min(), max(stops) + self.design.delays.max()

"""Cut: copy the usable trials of a run out of its continuous recordings."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from ..._cleaning import AUXILIARY_STOP, Cleaned
from ..._trials import Channels, Signals
from ._faults import FaultFinder
from ._grid import Grid
from ._run import RunFiles
from ._settings import Settings

MAX_VALUES = 2**32


class RunTrials(NamedTuple):
    """The usable trials of one run. ``signals`` is empty if there are none."""

    run: RunFiles
    signals: dict[str, Signals]
    auxiliary: dict[str, Signals]
    metadata: pd.DataFrame
    quality: pd.DataFrame


def cut_run(
    run: RunFiles, cleaned: dict[str, Cleaned], trials: pd.DataFrame, settings: Settings
) -> RunTrials:
    """Cut the trials that are usable in every modality, and log the others."""
    grids = {
        side: _grid_for(run, side, own.raw.info["sfreq"], settings) for side, own in cleaned.items()
    }
    for side, own in cleaned.items():
        trials = _usable(run, side, own.raw, trials, settings)
    for _, trial in trials[trials["recovered"] != ""].iterrows():
        side = trial["recovered"]
        detail = f"no marker; placed at {trial[side]:.3f} s by the clock fit"
        run.note("recovered trial", side, _name(trial), detail, "lost_marker")
    quality = pd.concat([own.quality for own in cleaned.values()]).assign(**run.place)
    part = RunTrials(run, {}, {}, trials, quality)
    if trials.empty:
        return part
    for side, own in cleaned.items():
        onsets = trials[side].to_numpy(dtype=float)
        part.signals[side] = cut_trials(side, own.raw, onsets, grids[side])
        for name, raw in own.auxiliary.items():
            if (grid := grids[side].before(AUXILIARY_STOP.get(name, math.inf))).n_times:
                part.auxiliary[name] = cut_trials(side, raw, onsets, grid)
    return part


def _usable(
    run: RunFiles, side: str, raw: Any, trials: pd.DataFrame, settings: Settings
) -> pd.DataFrame:
    """Return the trials that are usable in one modality, and log the others."""
    onsets = trials[side].to_numpy(dtype=float)
    finder = FaultFinder(
        side, raw, settings.grids[side], onsets, onsets - trials["shift"].to_numpy()
    )
    faults = finder.find(getattr(settings.preprocessing, f"{side}_reject"), settings.tolerance)
    for row, fault in sorted(faults.items()):
        run.note("dropped trial", side, _name(trials.iloc[row]), fault.detail, fault.reason)
    return trials.drop(trials.index[list(faults)])


def _name(trial: pd.Series) -> str:
    return f"trial {trial['trial']} ({trial['label']} at {trial['onset']:.2f} s)"


def _grid_for(run: RunFiles, side: str, sfreq: float, settings: Settings) -> Grid:
    """Return the sample times that the first run fixed, if this run's rate is close enough."""
    grid = settings.grids.setdefault(side, Grid.covering(settings.windows[side], sfreq))
    grid.check_rate(side, sfreq)
    if abs(sfreq / grid.sfreq - 1) > 1e-6:
        detail = f"trials at the first run's {grid.sfreq:.7g} Hz, from {sfreq:.7g} Hz"
        run.note("step", side, "rate", detail, "rate_adjusted")
    return grid


def cut_trials(modality: str, raw: Any, onsets: np.ndarray, grid: Grid) -> Signals:
    """Copy out trials that lie within the recording."""
    shape = len(onsets), len(raw.ch_names), grid.n_times
    if math.prod(shape) > MAX_VALUES:
        raise ValueError(
            f"{shape[0]:,} trials of {shape[1]} channels and {shape[2]:,} samples exceed the limit "
            f"of {MAX_VALUES:,} values per run. Shorten {modality}_window, or resample."
        )
    steps = grid.steps(raw.info["sfreq"])
    data = np.empty(shape)
    for row, (centre, first, last) in enumerate(
        zip(*grid.spans(onsets, raw.info["sfreq"]), strict=True)
    ):
        samples = raw.get_data(start=first, stop=last + 1)
        if steps.dtype.kind == "f":
            samples = CubicSpline(np.arange(first, last + 1), samples, axis=1)(centre + steps)
        data[row] = samples
    channels = Channels.from_info(modality, raw.info, np.arange(shape[1]))
    return Signals(data, grid.sfreq, grid.first / grid.sfreq, channels)

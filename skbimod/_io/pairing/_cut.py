"""Cut: copy the usable trials of a run out of its continuous recordings."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from ..._trials import NAMES, Channels, Signals
from ..events import is_bad
from ._grid import Grid
from ._run import RunFiles
from ._settings import Settings

MAX_VALUES = 2**32


class RunTrials(NamedTuple):
    """The usable trials of one run. ``signals`` is empty if there are none."""

    run: RunFiles
    signals: dict[str, Signals]
    metadata: pd.DataFrame


class Fault(NamedTuple):
    """Why a trial cannot be used."""

    reason: str
    detail: str


def cut_run(
    run: RunFiles, raws: dict[str, Any], trials: pd.DataFrame, settings: Settings
) -> RunTrials:
    """Cut the trials that are usable in every modality, and log the others."""
    grids = {side: _grid_for(run, side, raw.info["sfreq"], settings) for side, raw in raws.items()}
    for side, raw in raws.items():
        limit = getattr(settings.preprocessing, f"{side}_reject")
        faults = find_faults(side, raw, trials[side].to_numpy(), grids[side], limit)
        for row, fault in sorted(faults.items()):
            run.note("dropped trial", side, _name(trials.iloc[row]), fault.detail, fault.reason)
        trials = trials.drop(trials.index[list(faults)])
    for _, trial in trials[trials["recovered"] != ""].iterrows():
        side = trial["recovered"]
        detail = f"no marker; placed at {trial[side]:.3f} s by the clock fit"
        run.note("recovered trial", side, _name(trial), detail, "lost_marker")
    if trials.empty:
        return RunTrials(run, {}, trials)
    signals = {
        side: cut_trials(side, raw, trials[side].to_numpy(), grids[side])
        for side, raw in raws.items()
    }
    return RunTrials(run, signals, trials)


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


def _spans(raw: Any, onsets: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the sample of each onset, and the first and last sample that its trial reads."""
    centres = np.rint(onsets * raw.info["sfreq"]).astype(np.int64)
    return centres, centres + math.floor(steps[0]), centres + math.ceil(steps[-1])


def find_faults(
    modality: str, raw: Any, onsets: np.ndarray, grid: Grid, limit: float | None
) -> dict[int, Fault]:
    """Say why each unusable trial is so, by its row. ``limit`` is peak to peak."""
    sfreq, name = raw.info["sfreq"], NAMES[modality]
    outside = Fault(
        "outside_recording",
        f"{modality}_window runs outside the {name} recording of {raw.n_times / sfreq:.1f} s",
    )
    if grid.n_times > 2 * raw.n_times:
        return dict.fromkeys(range(len(onsets)), outside)
    _, firsts, lasts = _spans(raw, onsets, grid.steps(sfreq))
    faults = {}
    notes = raw.annotations
    for onset, duration, text in zip(notes.onset, notes.duration, notes.description, strict=True):
        if is_bad(str(text)):
            start = (onset - raw.first_time) * sfreq
            # The duration of EEGLAB's boundary is that of data already cut out.
            stop = start + duration * sfreq * (text != "boundary")
            touched = np.flatnonzero((start < lasts + 0.5) & (stop > firsts + 1e-3))
            fault = Fault("bad_span", f"it overlaps {text} in the {name}")
            faults |= dict.fromkeys(touched.tolist(), fault)
    faults |= dict.fromkeys(np.flatnonzero((firsts < 0) | (lasts >= raw.n_times)).tolist(), outside)
    if limit is not None:
        unit = "µV" if modality == "eeg" else "µM"
        for row in set(range(len(onsets))) - set(faults):
            ranges = np.ptp(raw.get_data(start=firsts[row], stop=lasts[row] + 1), axis=1)
            if ranges.max() > limit:
                faults[row] = Fault(
                    "amplitude_limit",
                    f"{modality}_reject exceeded: {raw.ch_names[ranges.argmax()]} spans "
                    f"{ranges.max() * 1e6:.4g} {unit}, over the limit of {limit * 1e6:.4g}",
                )
    return faults


def cut_trials(modality: str, raw: Any, onsets: np.ndarray, grid: Grid) -> Signals:
    """Copy out trials that lie within the recording."""
    shape = len(onsets), len(raw.ch_names), grid.n_times
    if math.prod(shape) > MAX_VALUES:
        raise ValueError(
            f"{shape[0]:,} trials of {shape[1]} channels and {shape[2]:,} samples exceed the limit "
            f"of {MAX_VALUES:,} values a run. Shorten {modality}_window, or resample."
        )
    steps = grid.steps(raw.info["sfreq"])
    data = np.empty(shape)
    for row, (centre, first, last) in enumerate(zip(*_spans(raw, onsets, steps), strict=True)):
        samples = raw.get_data(start=first, stop=last + 1)
        if steps.dtype.kind == "f":
            samples = CubicSpline(np.arange(first, last + 1), samples, axis=1)(centre + steps)
        data[row] = samples
    channels = Channels.from_info(modality, raw.info, np.arange(shape[1]))
    return Signals(data, grid.sfreq, grid.first / grid.sfreq, channels)

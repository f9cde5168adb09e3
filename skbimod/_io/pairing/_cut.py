"""Cut: copy the usable trials of a run out of its recordings, and say why others are not."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._cleaning import AUXILIARY_STOP, Cleaned, find_breaks, is_break
from ..._trials import NAMES, Channels, Signals
from ..events import is_bad
from ..readers import EXCLUDED
from ._grid import Fault, Grid, find_damage
from ._run import RunFiles, Settings

MAX_VALUES = 2**32  # 32 GB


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
    for side, own in cleaned.items():
        onsets = trials[side].to_numpy(dtype=float)
        grid = _grid_for(run, side, own.raw.info["sfreq"], settings)
        finder = FaultFinder(side, own.raw, grid, onsets, onsets - trials["shift"].to_numpy())
        trials = trials[_drop(run, side, trials, finder.find(settings.tolerance))]
    signals: dict[str, Signals] = {}
    for side, own in cleaned.items():
        if trials.empty:
            break
        signals[side] = cut_trials(side, own.raw, trials[side].to_numpy(), settings.grids[side])
        limit = getattr(settings.preprocessing, f"{side}_reject")
        damage = (find_damage(side, row, own.raw.ch_names, limit) for row in signals[side].data)
        kept = _drop(run, side, trials, {row: fault for row, fault in enumerate(damage) if fault})
        if not kept.all():
            trials, signals = trials[kept], {name: part[kept] for name, part in signals.items()}
    for _, trial in trials[trials["recovered"] != ""].iterrows():
        side = trial["recovered"]
        detail = f"no marker; placed at {trial[side]:.3f} s by the clock fit"
        run.note("recovered trial", side, _name(trial), detail, "lost_marker")
    quality = pd.concat([own.quality for own in cleaned.values()]).assign(**run.place)
    if trials.empty:
        return RunTrials(run, {}, {}, trials, quality)
    auxiliary = {
        name: cut_trials(side, raw, trials[side].to_numpy(), grid)
        for side, own in cleaned.items()
        for name, raw in own.auxiliary.items()
        if (grid := settings.grids[side].before(AUXILIARY_STOP.get(name, math.inf))).n_times
    }
    return RunTrials(run, signals, auxiliary, trials, quality)


def _drop(run: RunFiles, side: str, trials: pd.DataFrame, faults: dict[int, Fault]) -> np.ndarray:
    """Log the trials that have a fault, by their row, and mark the others."""
    for row, fault in sorted(faults.items()):
        run.note("dropped trial", side, _name(trials.iloc[row]), fault.detail, fault.reason)
    return ~np.isin(np.arange(len(trials)), list(faults))


def _name(trial: pd.Series) -> str:
    return f"trial {trial['trial']} ({trial['label']} at {trial['onset']:.2f} s)"


def _grid_for(run: RunFiles, side: str, sfreq: float, settings: Settings) -> Grid:
    """Return the sample times of all runs. The first run fixes them."""
    rate = min(sfreq, settings.lowest_rates.get(side, math.inf))
    grid = settings.grids.setdefault(side, Grid.covering(settings.windows[side], rate))
    if abs(sfreq / grid.sfreq - 1) > 1e-6:
        detail = f"trials resampled from {sfreq:.7g} Hz to the {grid.sfreq:.7g} Hz of another run"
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
    sfreq, data = raw.info["sfreq"], np.empty(shape)
    _, firsts, lasts = grid.spans(onsets, sfreq)
    for row, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        data[row] = grid.read(raw.get_data(start=first, stop=last + 1), sfreq)
    channels = Channels.from_info(modality, raw.info, np.arange(shape[1]))
    return Signals(data, grid.sfreq, grid.first / grid.sfreq, channels)


class FaultFinder:
    """Checks where the trials of one recording lie. All times are seconds on its own clock."""

    def __init__(
        self, modality: str, raw: Any, grid: Grid, onsets: np.ndarray, markers: np.ndarray
    ) -> None:
        self.modality, self.raw, self.grid = modality, raw, grid
        self.onsets, self.markers = onsets, markers
        self.sfreq = raw.info["sfreq"]

    def find(self, tolerance: float) -> dict[int, Fault]:
        """Return the fault of each unusable trial by its row."""
        outside = Fault(
            "outside_recording",
            f"{self.modality}_window runs outside the {NAMES[self.modality]} recording of "
            f"{self.raw.n_times / self.sfreq:.1f} s",
        )
        if self.grid.n_times > 2 * self.raw.n_times:
            return dict.fromkeys(range(len(self.onsets)), outside)
        _, firsts, lasts = self.grid.spans(self.onsets, self.sfreq)
        faults: dict[int, Fault] = {}
        for rows, fault in (
            ((firsts < 0) | (lasts >= self.raw.n_times), outside),
            *self._annotated(firsts, lasts, tolerance),
            *self._broken(firsts, lasts),
        ):
            for row in np.flatnonzero(rows).tolist():
                faults.setdefault(row, fault)
        return faults

    def _annotated(
        self, firsts: np.ndarray, lasts: np.ndarray, tolerance: float
    ) -> Iterator[tuple[np.ndarray, Fault]]:
        """Yield the trials that each bad annotation rules out."""
        notes, name = self.raw.annotations, NAMES[self.modality]
        starts = notes.onset - self.raw.first_time
        for start, duration, text in zip(starts, notes.duration, notes.description, strict=True):
            if text == EXCLUDED:
                fault = Fault("excluded_marker", f"its marker is excluded in the {name} file")
                yield np.abs(self.markers - start) <= tolerance, fault
            elif is_bad(text) and not is_break(text):
                first, stop = start * self.sfreq, (start + duration) * self.sfreq
                fault = Fault("bad_span", f"it overlaps {text} in the {name}")
                # A span without a length that lies on a marker can only mean that marker's trial.
                on_marker = (duration == 0) & (np.abs(self.markers - start) * self.sfreq <= 0.5)
                yield on_marker | ((first < lasts + 0.5) & (stop > firsts + 1e-3)), fault

    def _broken(self, firsts: np.ndarray, lasts: np.ndarray) -> Iterator[tuple[np.ndarray, Fault]]:
        """Yield the trials that each break rules out."""
        markers, name = np.rint(self.markers * self.sfreq), NAMES[self.modality]
        for gap in find_breaks(self.raw):
            place = f"in the {name} at {gap.start / self.sfreq:.1f} s"
            if gap.may_jump:  # a jump between the marker and the window misplaces the window too
                before, after = np.minimum(firsts, markers), np.maximum(lasts, markers)
                fault = Fault("crosses_break", f"it crosses a break {place}")
                yield (before < gap.start) & (gap.start <= after), fault
            else:
                fault = Fault("missing_samples", f"it overlaps a gap {place}")
                yield (firsts < gap.stop) & (gap.start <= lasts), fault

"""Find the trials that cannot be used, and say why."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._cleaning import find_breaks, is_break
from ..._trials import NAMES
from ..events import is_bad
from ..readers import EXCLUDED
from ._grid import Grid


class Fault(NamedTuple):
    """Why a trial cannot be used."""

    reason: str
    detail: str


class FaultFinder:
    """Checks the trials of one cleaned recording. All times are seconds on its own clock."""

    def __init__(
        self, modality: str, raw: Any, grid: Grid, onsets: np.ndarray, markers: np.ndarray
    ) -> None:
        self.modality, self.raw, self.grid = modality, raw, grid
        self.onsets, self.markers = onsets, markers
        self.sfreq = raw.info["sfreq"]

    def find(self, limit: float | None, tolerance: float) -> dict[int, Fault]:
        """Return the fault of each unusable trial by its row. ``limit`` is peak to peak."""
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
        if limit is not None:
            for row in set(range(len(firsts))) - set(faults):
                if excess := self._too_large(firsts[row], lasts[row], limit):
                    faults[row] = excess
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

    def _too_large(self, first: int, last: int, limit: float) -> Fault | None:
        ranges = np.ptp(self.raw.get_data(start=first, stop=last + 1), axis=1)
        if ranges.max() <= limit:
            return None
        unit = "µV" if self.modality == "eeg" else "µM"
        return Fault(
            "amplitude_limit",
            f"{self.raw.ch_names[ranges.argmax()]} spans {ranges.max() * 1e6:.4g} {unit}, over the "
            f"limit of {limit * 1e6:.4g} {unit} in {self.modality}_reject",
        )

"""The units of EEG and haemoglobin values: the overrides, and what is plausible."""

from collections.abc import Iterable
from itertools import pairwise
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from ..._cleaning import continuous_spans, find_breaks
from ._options import HAEMOGLOBIN, MOLAR, VOLTS, ascii_unit
from ._recording import Recording, picks_of


class _Quantity(NamedTuple):
    name: str
    kinds: tuple[str, ...]
    companions: tuple[str, ...]  # other channel types that the same amplifier records
    units: dict[str, float]
    si_unit: str
    usual_sd: float
    sd_range: tuple[float, float]

    def is_plausible(self, sd: float) -> bool:
        return self.sd_range[0] < sd < self.sd_range[1]

    def closest_unit(self, sd: float, units: Iterable[str]) -> str:
        """Return the unit in which this SD is closest to the usual one."""
        return min(units, key=lambda unit: abs(np.log(sd * self.units[unit] / self.usual_sd)))

    def fitting_unit(self, sd: float) -> str | None:
        """Return the closest unit, if the SD is plausible in it."""
        unit = self.closest_unit(sd, self.units)
        return unit if self.is_plausible(sd * self.units[unit]) else None


QUANTITIES = {
    "eeg": _Quantity("EEG", ("eeg",), ("eog", "emg", "ecg"), VOLTS, "V", 1e-5, (1e-7, 3e-3)),
    "fnirs": _Quantity("haemoglobin", HAEMOGLOBIN, (), MOLAR, "mol/L", 5e-7, (1e-10, 1e-4)),
}


def read_stretches(raw: Any, picks: np.ndarray, seconds: float, count: int) -> np.ndarray:
    """Read up to ``count`` evenly spaced stretches, shape (n_channels, n_stretches, n_times).

    Samples that are marked as filler are skipped.
    """
    spans = continuous_spans(find_breaks(raw), raw.n_times) or [slice(0, raw.n_times)]
    edges = np.cumsum([0, *(span.stop - span.start for span in spans)])
    length = int(np.clip(seconds * raw.info["sfreq"], 2, None).round().clip(None, edges[-1]))
    stretches = []
    for first in np.linspace(0, edges[-1] - length, min(count, edges[-1] // length)).astype(int):
        parts = [
            (span.start + max(first - low, 0), span.start + min(first + length, high) - low)
            for span, (low, high) in zip(spans, pairwise(edges), strict=True)
            if low < first + length and first < high
        ]
        pieces = [raw.get_data(picks, start=a, stop=b, verbose="error") for a, b in parts]
        stretches.append(np.hstack(pieces))
    return np.stack(stretches, axis=1)


def typical_sd(raw: Any, kinds: tuple[str, ...]) -> float:
    """Return the median SD of the channels that are not flat, or 0 if there are none."""
    if not len(picks := picks_of(raw, kinds)):
        return 0.0
    # A stretch holds a few cycles of the slowest rhythm of interest, but little drift.
    spreads = read_stretches(raw, picks, 2 if "eeg" in kinds else 30, 5).std(axis=2)
    return float(np.median(spreads[spreads > 0])) if (spreads > 0).any() else 0.0


def _scales(recording: Recording, kinds: tuple[str, ...]) -> dict[int, float]:
    """Map the index of each channel of these types to the file's unit for it, in SI units."""
    names = recording.raw.ch_names
    return {pick: recording.scales.get(names[pick], 1.0) for pick in picks_of(recording.raw, kinds)}


def _usual_scale(recording: Recording, quantity: _Quantity) -> float:
    return median_low(_scales(recording, quantity.kinds).values())


def set_amplitude_unit(recording: Recording, modality: str, unit: str) -> None:
    """Read the file's numbers in this unit instead of the unit that the file states."""
    quantity = QUANTITIES[modality]
    if not (scales := _scales(recording, quantity.kinds)):
        return
    stated, true = _usual_scale(recording, quantity), quantity.units[ascii_unit(unit)]
    scales |= {p: s for p, s in _scales(recording, quantity.companions).items() if s == stated}
    factors = {pick: true / scale for pick, scale in scales.items()}
    detail = f"the {quantity.name} values were read as {unit}"

    # A Raw that held microvolts and was exported as if it held volts fits no stored unit.
    spread = typical_sd(recording.raw, quantity.kinds)
    fits = quantity.is_plausible
    if fits(spread * true) and not (fits(spread) or fits(spread * true / stated)):
        factors = dict.fromkeys(scales, true)
        detail += " after the file's own scaling, because only that gives plausible values"

    raw = recording.editable().load_data(verbose="error")
    for pick, factor in factors.items():
        raw[pick] = raw.get_data([pick], verbose="error") * factor
        recording.scales[raw.ch_names[pick]] = scales[pick] * factor
    recording.note("step", "amplitude unit", detail, "unit_override")


def amplitude_problem(recording: Recording, modality: str) -> str | None:
    """Describe amplitudes that suggest a wrong unit, with the unit that would fit."""
    quantity, option = QUANTITIES[modality], f"{modality}_unit"
    spread = typical_sd(recording.raw, quantity.kinds)
    if not spread or quantity.is_plausible(spread):
        return None
    stored = spread / _usual_scale(recording, quantity)
    fix = f"They may have been scaled twice; check the export and {option}."
    if unit := quantity.fitting_unit(stored) or quantity.fitting_unit(spread):
        fix = f"If the values are in {unit}, pass {option}='{unit}'."
    return (
        f"the {quantity.name} amplitude is implausible: a typical channel's SD is {spread:.2g} "
        f"{quantity.si_unit}, where {quantity.usual_sd:g} is usual. {fix}"
    )

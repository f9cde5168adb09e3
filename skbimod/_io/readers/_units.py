"""Lengths and amplitudes: the overrides, and what is plausible."""

from typing import Any

import numpy as np

from ._recording import METRES, MOLAR, VOLTS, ReadOptions, Recording, ascii_unit

LIGHT = ("fnirs_cw_amplitude", "fnirs_od")
HAEMOGLOBIN = ("hbo", "hbr")
KINDS = {"eeg": ("eeg", "csd"), "fnirs": LIGHT + HAEMOGLOBIN}

_LONG_CHANNEL = (0.01, 0.12)  # metres
# By option: the types it scales, their name, its units, and the range of a channel's SD.
_AMPLITUDES = {
    "eeg_unit": (("eeg",), "EEG", VOLTS, (1e-7, 3e-3)),
    "fnirs_unit": (HAEMOGLOBIN, "haemoglobin", MOLAR, (1e-10, 1e-4)),
}


def picks_of(raw: Any, kinds: tuple[str, ...]) -> np.ndarray:
    """Return the indices of the channels of these types."""
    return np.flatnonzero(np.isin(raw.get_channel_types(), kinds))


def distances(raw: Any) -> np.ndarray:
    """Give each fNIRS channel's source-detector distance in metres, where it is known."""
    locs = np.array([raw.info["chs"][pick]["loc"] for pick in picks_of(raw, KINDS["fnirs"])])
    locs = locs.reshape(-1, 12)
    lengths = np.linalg.norm(locs[:, 3:6] - locs[:, 6:9], axis=1)
    return lengths[lengths > 0]


def typical_sd(raw: Any, kinds: tuple[str, ...]) -> float:
    """Return the median SD of live channels, over a few stretches; 0 if there are none."""
    picks = picks_of(raw, kinds)
    if not len(picks):
        return 0.0
    seconds = 2 if "eeg" in kinds else 30
    length = min(raw.n_times, max(round(seconds * raw.info["sfreq"]), 2))
    spreads = np.concatenate(
        [
            raw.get_data(picks, start=start, stop=start + length, verbose="error").std(axis=1)
            for start in np.linspace(0, raw.n_times - length, 5).astype(int)
        ]
    )
    return float(np.median(spreads[spreads > 0])) if (spreads > 0).any() else 0.0


def apply_units(recording: Recording, options: ReadOptions) -> None:
    """Rescale a recording by the overrides; a Raw that changes is copied first."""
    if options.length_unit and len(picks := picks_of(recording.raw, KINDS["fnirs"])):
        unit = ascii_unit(options.length_unit)
        recording.raw = recording.raw.copy()
        for pick in picks:
            loc = recording.raw.info["chs"][pick]["loc"]
            loc[:9] *= METRES[unit] / METRES[recording.length_unit]
        recording.note("step", "length unit", f"taken as {unit}, not {recording.length_unit}")
        recording.length_unit = unit
    for option, (kinds, name, units, _) in _AMPLITUDES.items():
        if (unit := getattr(options, option)) and len(picks_of(recording.raw, kinds)):
            scale = units[ascii_unit(unit)]
            picks = picks_of(recording.raw, (*kinds, "eog") if name == "EEG" else kinds)
            recording.raw = recording.raw.copy().load_data(verbose="error")
            recording.raw.apply_function(lambda x, by=scale: x * by, picks, verbose="error")
            recording.note("step", "amplitude unit", f"{name} values taken as {unit}")


def distance_problem(recording: Recording) -> str | None:
    """Describe source-detector distances that no head has, with the unit that would fit."""
    lengths = distances(recording.raw)
    low, high = _LONG_CHANNEL
    if not len(lengths) or low <= (typical := np.quantile(lengths, 0.75)) <= high:
        return None
    stored = typical / METRES[recording.length_unit]
    fits = [unit for unit, metres in METRES.items() if low <= stored * metres <= high]
    fix = "Correct the optode positions, or give their true unit as length_unit."
    if fits:
        fix = (
            f"If the positions are in {fits[0]}, which gives "
            f"{stored * METRES[fits[0]] * 1e3:.3g} mm, pass length_unit='{fits[0]}'."
        )
    return (
        f"the source-detector distances are implausible: a long channel measures "
        f"{typical * 1e3:.5g} mm with positions in {recording.length_unit}, where 20 to 50 mm is "
        f"usual. Haemoglobin would be off by the same factor. {fix}"
    )


def amplitude_problem(raw: Any, modality: str) -> str | None:
    """Describe amplitudes that suggest a wrong unit, with the unit that would fit."""
    option = f"{modality}_unit"
    kinds, name, units, (low, high) = _AMPLITUDES[option]
    spread = typical_sd(raw, kinds)
    if not spread or low < spread < high:
        return None
    usual = 1e-5 if modality == "eeg" else 5e-7
    unit = min(units, key=lambda unit: abs(np.log(spread * units[unit] / usual)))
    fix = f"If the values are in {unit}, pass {option}='{unit}'."
    if spread <= low:
        fix = f"They may have been scaled twice; check the export and {option}."
    return (
        f"the {name} amplitude is implausible: a typical channel's SD is {spread:.2g} "
        f"{'V' if modality == 'eeg' else 'mol/L'}, where {usual:g} is usual. {fix}"
    )

"""From light intensity, optical density or haemoglobin to cleaned haemoglobin."""

import re
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import mne
import numpy as np

from .._trials import LogEntry, listing
from ._cleaner import MARKED_BAD, Cleaner, Fault, require_channels, start_cleaning
from ._filters import band_pass
from ._optics import PULSE_SFREQ, absorption, repair_motion, scalp_coupling
from ._settings import Preprocessing

_HAEMOGLOBIN = {"hbo", "hbr"}
_INTENSITY = {"fnirs_cw_amplitude"}
_CHROMOPHORE = re.compile(r"hbo2?|hbr|o2hb|hhb|(de)?oxy(-?hb)?", re.IGNORECASE)
# Files round positions, so a pair meant to be 15 mm apart may be a little more.
_DISTANCE_SLACK = 1e-4


def _locs(cleaner: Cleaner) -> np.ndarray:
    return np.array([cleaner.raw.info["chs"][pick]["loc"] for pick in cleaner.picks])


def _distances(cleaner: Cleaner) -> np.ndarray:
    """Give each row's distance from source to detector in metres, NaN where unknown."""
    distances = mne.preprocessing.nirs.source_detector_distances(cleaner.raw.info)[cleaner.picks]
    return np.where(distances > 0, distances, np.nan)


def _colours(cleaner: Cleaner) -> np.ndarray:
    """Give each row's wavelength; for haemoglobin, 0 for HbO and 1 for HbR."""
    colours = []
    kinds = cleaner.raw.get_channel_types(cleaner.picks)
    for name, kind, loc in zip(cleaner.names, kinds, _locs(cleaner), strict=True):
        suffix = name.rpartition(" ")[2]
        if kind in _HAEMOGLOBIN:
            colours.append(float(kind == "hbr"))
        elif " " in name and suffix.replace(".", "", 1).isdigit():
            colours.append(float(suffix))
        elif " " in name and loc[9] > 0:
            colours.append(loc[9])
        else:
            raise ValueError(
                f"The pair and wavelength of fNIRS channel {name!r} are unknown. Name channels "
                "as MNE does: 'S1_D1 760'."
            )
    return np.array(colours)


def _pair_name(name: str, kind: str) -> str:
    """Return a channel's name without its wavelength or chromophore."""
    if kind in _HAEMOGLOBIN:
        return _CHROMOPHORE.sub("", name).strip(" _-") or name
    return name.rpartition(" ")[0] or name


def _pairs(cleaner: Cleaner) -> dict[str, list[int]]:
    """Return the rows of each source-detector pair, by rising wavelength."""
    names, colours = cleaner.names, _colours(cleaner)
    pairs: dict[str, list[int]] = {}
    for row, kind in enumerate(cleaner.raw.get_channel_types(cleaner.picks)):
        pairs.setdefault(_pair_name(names[row], kind), []).append(row)
    return {pair: sorted(rows, key=lambda row: colours[row]) for pair, rows in pairs.items()}


def _drop_pairs(cleaner: Cleaner, reasons: Mapping[int, Fault]) -> None:
    """Drop bad rows with the rest of their pairs."""
    names = cleaner.names
    spread: dict[int, Fault] = {}
    for rows in _pairs(cleaner).values():
        if bad := [row for row in rows if row in reasons]:
            partner = Fault("pair_is_bad", f"its pair has {names[bad[0]]}")
            spread |= {row: reasons.get(row, partner) for row in rows}
    cleaner.drop(spread, "bad channel")


def _drop_marked(cleaner: Cleaner) -> None:
    listed = cleaner.settings.fnirs_bads
    names = cleaner.raw.ch_names
    known = {*names, *map(_pair_name, names, cleaner.raw.get_channel_types())}
    if missing := [name for name in listed if not {name, name.rpartition(" ")[0]} & known]:
        cause = f"there is no pair {listing(missing)} among {listing(_pairs(cleaner))}"
        cleaner.cannot("fnirs_bads", cause, "Those names were ignored")
    marked = {*listed, *(name.rpartition(" ")[0] for name in listed)}
    rows = [row for pair, rows in _pairs(cleaner).items() if pair in marked for row in rows]
    named = {*listed, *cleaner.raw.info["bads"]}
    rows += [row for row, name in enumerate(cleaner.names) if name in named]
    _drop_pairs(cleaner, dict.fromkeys(rows, MARKED_BAD))


def _unconvertible(cleaner: Cleaner) -> dict[int, Fault]:
    """Find the rows that the Beer-Lambert law cannot take."""
    unknown = np.flatnonzero(np.isnan(_distances(cleaner))).tolist()
    if len(unknown) == len(cleaner.data):
        raise ValueError(
            "The fNIRS has no source-detector distances, so it cannot become haemoglobin. "
            "Give the optodes their positions, as with raw.set_montage."
        )
    alone = [rows[0] for rows in _pairs(cleaner).values() if len(rows) == 1]
    faults = dict.fromkeys(unknown, Fault("no_distance", "no distance"))
    return faults | dict.fromkeys(alone, Fault("one_wavelength", "only one wavelength"))


def _drop_uncoupled(cleaner: Cleaner, limit: float, is_light: bool) -> None:
    """Drop pairs whose wavelengths do not share a pulse (Pollonini et al. 2014)."""
    if not is_light:
        cleaner.cannot("fnirs_min_coupling", "the index needs light, and this is haemoglobin")
    elif cleaner.sfreq < PULSE_SFREQ:
        cause = f"the pulse needs a rate of {PULSE_SFREQ:g} Hz, and this is {cleaner.sfreq:g} Hz"
        cleaner.cannot("fnirs_min_coupling", cause)
    else:
        reasons: dict[int, Fault] = {}
        for rows in _pairs(cleaner).values():
            index = scalp_coupling(
                cleaner.data[np.ravel([*combinations(rows, 2)])], cleaner.sfreq
            ).min()
            if not index >= limit:
                fault = Fault("poor_coupling", f"coupling index {index:.2f}, below {limit:g}")
                reasons |= dict.fromkeys(rows, fault)
        cleaner.note("scalp coupling", "coupling_check", f"pairs below {limit:g} are left out")
        _drop_pairs(cleaner, reasons)


def _is_short(cleaner: Cleaner) -> np.ndarray:
    # MNE-NIRS's get_short_channels copies the recording, and fails if no channel is short.
    return _distances(cleaner) <= cleaner.settings.fnirs_short_distance + _DISTANCE_SLACK


def _regress_short(cleaner: Cleaner, expected: bool) -> None:
    """Subtract from each long row its fit by the nearest short one (Scholkmann et al. 2014)."""
    # MNE-NIRS regresses both wavelengths on the short pair's first one, and fits on bad spans too.
    is_short, colours, locs = _is_short(cleaner), _colours(cleaner), _locs(cleaner)
    millimetres = f"{cleaner.settings.fnirs_short_distance * 1e3:g} mm"
    if not is_short.any():
        report = cleaner.warn if expected else cleaner.note
        report(
            "fnirs_short_regression",
            "no_short_channels",
            f"Short-channel regression was skipped: no usable fNIRS pair is {millimetres} or less "
            "apart. For a probe without short channels, set fnirs_short_regression=False.",
        )
        return
    good, short = cleaner.good_samples(), np.flatnonzero(is_short)
    centres = (locs[:, 3:6] + locs[:, 6:9]) / 2
    for row in np.flatnonzero(~is_short):
        away = np.linalg.norm(centres[short] - centres[row], axis=1).round(6)
        # The nearest pair, then its nearest colour; names settle ties, so that order does not.
        keys = (np.array(cleaner.names)[short], np.abs(colours[short] - colours[row]), away)
        scalp = cleaner.data[short[np.lexsort(keys)[0]]]
        scalp = scalp - scalp[good].mean()
        if power := scalp[good] @ scalp[good]:
            cleaner.data[row] -= scalp[good] @ cleaner.data[row, good] / power * scalp
    cleaner.note(
        "short-channel regression",
        "short_regression",
        f"on the nearest pair of {millimetres} or less",
    )


def _to_haemoglobin(cleaner: Cleaner) -> Any:
    """Apply the Beer-Lambert law, and give the Info of the new channels."""
    pairs, colours, distances = _pairs(cleaner), _colours(cleaner), _distances(cleaner)
    ppf = cleaner.settings.fnirs_ppf
    wavelengths = listing(f"{colour:g}" for colour in np.unique(colours))
    if isinstance(ppf, tuple) and any(len(rows) != len(ppf) for rows in pairs.values()):
        ppf = float(np.mean(ppf))
        cleaner.cannot("fnirs_ppf", f"the wavelengths are {wavelengths} nm", f"{ppf:g} was used")
    converted = np.empty((len(pairs), 2, cleaner.data.shape[1]))
    for target, rows in zip(converted, pairs.values(), strict=True):
        forward = absorption(colours[rows].tolist(), distances[rows[0]], ppf)
        target[:] = np.linalg.pinv(forward) @ cleaner.data[rows]
    cleaner.data = converted.reshape(2 * len(pairs), -1)
    cleaner.picks = cleaner.picks[[row for rows in pairs.values() for row in rows[:2]]]
    cleaner.note("Beer-Lambert law", "beer_lambert", f"{wavelengths} nm, path-length factor {ppf}")
    info = mne.pick_info(cleaner.raw.info, cleaner.picks, verbose="error")
    kinds = {f"{pair} {kind}": kind for pair in pairs for kind in ("hbo", "hbr")}
    mne.rename_channels(info, dict(zip(cleaner.names, kinds, strict=True)), verbose="error")
    info.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    return info


def clean_fnirs(raw: Any, preprocessing: Preprocessing) -> tuple[Any, list[LogEntry]]:
    """Return the cleaned haemoglobin of the usable pairs of a Raw, and the log of what was done."""
    kinds = raw.get_channel_types()
    stages = [stage for stage in (_HAEMOGLOBIN, {"fnirs_od"}, _INTENSITY) if stage & set(kinds)]
    require_channels(raw, "fnirs", bool(stages))
    cleaner = start_cleaning(raw, "fnirs", kinds, stages[0], preprocessing)
    is_light, is_intensity = stages[0] != _HAEMOGLOBIN, stages[0] == _INTENSITY
    # Haemoglobin without short channels has usually been through this step already.
    expects_short = is_light or bool(_is_short(cleaner).any())

    _drop_marked(cleaner)
    invalid = "NaN, zero or negative" if is_intensity else "NaN or infinite"
    if is_intensity:
        cleaner.data[cleaner.data <= 0] = np.nan
    invalid = cleaner.blank_stuck(invalid)
    reasons = cleaner.unusable(invalid) | (_unconvertible(cleaner) if is_light else {})
    _drop_pairs(cleaner, reasons)
    cleaner.bridge(invalid)
    if is_intensity:
        cleaner.data /= cleaner.data.mean(axis=1, keepdims=True)
        np.negative(np.log(cleaner.data, out=cleaner.data), out=cleaner.data)
        cleaner.note(
            "optical density", "optical_density", "relative to each channel's mean intensity"
        )
    if preprocessing.fnirs_min_coupling:
        _drop_uncoupled(cleaner, preprocessing.fnirs_min_coupling, is_light)
    if preprocessing.fnirs_tddr:
        cleaner.data = repair_motion(cleaner.data, cleaner.sfreq)
        cleaner.note("motion correction", "tddr", "temporal derivative distribution repair")
    if _is_short(cleaner).all():
        cleaner.warn(
            "fnirs_short_distance",
            "only_short_channels",
            f"Every fNIRS pair is short (at most {np.max(_distances(cleaner)) * 1e3:.3g} mm), so "
            "all were kept and none regressed. Check the length unit, or lower "
            "fnirs_short_distance.",
        )
    else:
        if preprocessing.fnirs_short_regression:
            _regress_short(cleaner, expects_short)
        if not preprocessing.fnirs_keep_short:
            short = np.flatnonzero(_is_short(cleaner)).tolist()
            cleaner.drop(
                dict.fromkeys(short, Fault("short_channel", "a short channel")), "dropped channel"
            )
    if not is_light and preprocessing._insists("fnirs_ppf"):
        cleaner.cannot("fnirs_ppf", "the recording already holds haemoglobin")
    info = _to_haemoglobin(cleaner) if is_light else None
    band_pass(cleaner)
    return cleaner.finish(info)

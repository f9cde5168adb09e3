"""From light intensity, optical density or haemoglobin to cleaned haemoglobin."""

import re
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from .._trials import LogEntry, listing
from ._filters import band_pass
from ._optics import absorption, repair_motion
from ._settings import Preprocessing
from ._work import Work, require_channels, start_work

_HAEMOGLOBIN = {"hbo", "hbr"}
_INTENSITY = {"fnirs_cw_amplitude"}
_CHROMOPHORE = re.compile(r"hbo2?|hbr|o2hb|hhb|(de)?oxy(-?hb)?", re.IGNORECASE)
_PULSE_BAND = (0.7, 1.5)
_PULSE_TRANSITION = 0.3
# Files round positions, so a pair meant to be 15 mm apart may be a little more.
_DISTANCE_SLACK = 1e-4


def _locs(work: Work) -> np.ndarray:
    return np.array([work.raw.info["chs"][pick]["loc"] for pick in work.picks])


def _distances(work: Work) -> np.ndarray:
    """Give each row's distance from source to detector in metres, NaN where unknown."""
    locs = _locs(work)
    distances = np.linalg.norm(locs[:, 3:6] - locs[:, 6:9], axis=1)
    return np.where(distances > 0, distances, np.nan)


def _colours(work: Work) -> np.ndarray:
    """Give each row's wavelength; for haemoglobin, 0 for HbO and 1 for HbR."""
    colours = []
    kinds = work.raw.get_channel_types(work.picks)
    for name, kind, loc in zip(work.names, kinds, _locs(work), strict=True):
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
    """Give a channel's name without its wavelength or chromophore."""
    if kind in _HAEMOGLOBIN:
        return _CHROMOPHORE.sub("", name).strip(" _-") or name
    return name.rpartition(" ")[0] or name


def _pairs(work: Work) -> dict[str, list[int]]:
    """Give the rows of each source-detector pair, by rising wavelength."""
    names, colours = work.names, _colours(work)
    pairs: dict[str, list[int]] = {}
    for row, kind in enumerate(work.raw.get_channel_types(work.picks)):
        pairs.setdefault(_pair_name(names[row], kind), []).append(row)
    return {pair: sorted(rows, key=lambda row: colours[row]) for pair, rows in pairs.items()}


def _drop_pairs(work: Work, reasons: Mapping[int, str]) -> None:
    """Drop bad rows with the rest of their pairs."""
    names = work.names
    spread: dict[int, str] = {}
    for rows in _pairs(work).values():
        if bad := [row for row in rows if row in reasons]:
            spread |= {row: reasons.get(row, f"its pair has {names[bad[0]]}") for row in rows}
    work.drop(spread, "bad channel")


def _drop_marked(work: Work) -> None:
    listed = work.settings.fnirs_bads
    names = work.raw.ch_names
    known = {*names, *map(_pair_name, names, work.raw.get_channel_types())}
    if missing := [name for name in listed if not {name, name.rpartition(" ")[0]} & known]:
        cause = f"there is no pair {listing(missing)} among {listing(_pairs(work))}"
        work.cannot("fnirs_bads", cause, "Those names were ignored")
    marked = {*listed, *(name.rpartition(" ")[0] for name in listed)}
    rows = [row for pair, rows in _pairs(work).items() if pair in marked for row in rows]
    named = {*listed, *work.raw.info["bads"]}
    rows += [row for row, name in enumerate(work.names) if name in named]
    _drop_pairs(work, dict.fromkeys(rows, "marked bad"))


def _unconvertible(work: Work) -> dict[int, str]:
    """Find the rows that the Beer-Lambert law cannot take."""
    unknown = np.flatnonzero(np.isnan(_distances(work))).tolist()
    if len(unknown) == len(work.data):
        raise ValueError(
            "The fNIRS has no source-detector distances, so it cannot become haemoglobin. "
            "Give the optodes their positions, as with raw.set_montage."
        )
    alone = [rows[0] for rows in _pairs(work).values() if len(rows) == 1]
    return dict.fromkeys(unknown, "no distance") | dict.fromkeys(alone, "only one wavelength")


def _drop_uncoupled(work: Work, limit: float, is_light: bool) -> None:
    """Drop pairs whose wavelengths do not share a pulse (Pollonini et al. 2014)."""
    lowest_rate = 2 * (_PULSE_BAND[1] + _PULSE_TRANSITION)
    if not is_light:
        work.cannot("fnirs_min_coupling", "the index needs light, and this is haemoglobin")
    elif work.sfreq < lowest_rate:
        cause = f"the pulse needs a rate of {lowest_rate:g} Hz, and this is {work.sfreq:g} Hz"
        work.cannot("fnirs_min_coupling", cause)
    else:
        pulse = mne.filter.filter_data(
            work.data,
            work.sfreq,
            *_PULSE_BAND,
            l_trans_bandwidth=_PULSE_TRANSITION,
            h_trans_bandwidth=_PULSE_TRANSITION,
            verbose="error",
        )
        reasons: dict[int, str] = {}
        for rows in _pairs(work).values():
            if not (index := np.corrcoef(pulse[rows]).min()) >= limit:
                reasons |= dict.fromkeys(rows, f"coupling index {index:.2f}, below {limit:g}")
        work.note("scalp coupling", f"pairs below {limit:g} are left out")
        _drop_pairs(work, reasons)


def _is_short(work: Work) -> np.ndarray:
    return _distances(work) <= work.settings.fnirs_short_distance + _DISTANCE_SLACK


def _regress_short(work: Work, expected: bool) -> None:
    """Subtract from each long row its fit by the nearest short one (Scholkmann et al. 2014)."""
    is_short, colours, locs = _is_short(work), _colours(work), _locs(work)
    millimetres = f"{work.settings.fnirs_short_distance * 1e3:g} mm"
    if not is_short.any():
        report = work.warn if expected else work.note
        report(
            "fnirs_short_regression",
            f"Short-channel regression was skipped: no usable fNIRS pair is {millimetres} or less "
            "apart. For a probe without short channels, set fnirs_short_regression=False.",
        )
        return
    good, short = work.good_samples(), np.flatnonzero(is_short)
    centres = (locs[:, 3:6] + locs[:, 6:9]) / 2
    for row in np.flatnonzero(~is_short):
        away = np.linalg.norm(centres[short] - centres[row], axis=1).round(6)
        # The nearest pair, then its nearest colour; names settle ties, so that order does not.
        keys = (np.array(work.names)[short], np.abs(colours[short] - colours[row]), away)
        scalp = work.data[short[np.lexsort(keys)[0]]]
        scalp = scalp - scalp[good].mean()
        if power := scalp[good] @ scalp[good]:
            work.data[row] -= scalp[good] @ work.data[row, good] / power * scalp
    work.note("short-channel regression", f"on the nearest pair of {millimetres} or less")


def _to_haemoglobin(work: Work) -> Any:
    """Apply the Beer-Lambert law, and give the Info of the new channels."""
    pairs, colours, distances = _pairs(work), _colours(work), _distances(work)
    ppf = work.settings.fnirs_ppf
    wavelengths = listing(f"{colour:g}" for colour in np.unique(colours))
    if isinstance(ppf, tuple) and any(len(rows) != len(ppf) for rows in pairs.values()):
        ppf = float(np.mean(ppf))
        work.cannot("fnirs_ppf", f"the wavelengths are {wavelengths} nm", f"{ppf:g} was used")
    converted = np.empty((len(pairs), 2, work.data.shape[1]))
    for target, rows in zip(converted, pairs.values(), strict=True):
        forward = absorption(colours[rows].tolist(), distances[rows[0]], ppf)
        target[:] = np.linalg.pinv(forward) @ work.data[rows]
    work.data = converted.reshape(2 * len(pairs), -1)
    work.picks = work.picks[[row for rows in pairs.values() for row in rows[:2]]]
    work.note("Beer-Lambert law", f"{wavelengths} nm, path-length factor {ppf}")
    info = mne.pick_info(work.raw.info, work.picks, verbose="error")
    kinds = {f"{pair} {kind}": kind for pair in pairs for kind in ("hbo", "hbr")}
    mne.rename_channels(info, dict(zip(work.names, kinds, strict=True)), verbose="error")
    info.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    return info


def clean_fnirs(raw: Any, preprocessing: Preprocessing) -> tuple[Any, list[LogEntry]]:
    """Give the cleaned haemoglobin of the usable pairs of a Raw, and the log of what was done."""
    kinds = raw.get_channel_types()
    stages = [stage for stage in (_HAEMOGLOBIN, {"fnirs_od"}, _INTENSITY) if stage & set(kinds)]
    require_channels(raw, "fnirs", bool(stages))
    work = start_work(raw, "fnirs", kinds, stages[0], preprocessing)
    is_light, is_intensity = stages[0] != _HAEMOGLOBIN, stages[0] == _INTENSITY
    # Haemoglobin without short channels has usually been through this step already.
    expects_short = is_light or bool(_is_short(work).any())

    _drop_marked(work)
    invalid = "NaN, zero or negative" if is_intensity else "NaN or infinite"
    if is_intensity:
        work.data[work.data <= 0] = np.nan
    invalid = work.blank_stuck(invalid)
    reasons = work.unusable(invalid) | (_unconvertible(work) if is_light else {})
    _drop_pairs(work, reasons)
    work.bridge(invalid)
    if is_intensity:
        work.data /= work.data.mean(axis=1, keepdims=True)
        np.negative(np.log(work.data, out=work.data), out=work.data)
        work.note("optical density", "relative to each channel's mean intensity")
    if preprocessing.fnirs_min_coupling:
        _drop_uncoupled(work, preprocessing.fnirs_min_coupling, is_light)
    if preprocessing.fnirs_tddr:
        work.data = repair_motion(work.data, work.sfreq)
        work.note("motion correction", "temporal derivative distribution repair")
    if _is_short(work).all():
        work.warn(
            "fnirs_short_distance",
            f"Every fNIRS pair is short (at most {np.max(_distances(work)) * 1e3:.3g} mm), so all "
            "were kept and none regressed. Check the length unit, or lower fnirs_short_distance.",
        )
    else:
        if preprocessing.fnirs_short_regression:
            _regress_short(work, expects_short)
        if not preprocessing.fnirs_keep_short:
            short = np.flatnonzero(_is_short(work)).tolist()
            work.drop(dict.fromkeys(short, "a short channel"), "dropped channel")
    if not is_light and preprocessing._insists("fnirs_ppf"):
        work.cannot("fnirs_ppf", "the recording already holds haemoglobin")
    info = _to_haemoglobin(work) if is_light else None
    band_pass(work)
    return work.finish(info)

"""From light intensity, optical density or haemoglobin to cleaned haemoglobin."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._trials import listing
from ._cleaner import MARKED_BAD, Cleaned, Cleaner, Fault, require_channels, start_cleaning
from ._damage import blank_stuck, bridge, find_unusable
from ._filters import band_pass
from ._optics import absorption, repair_motion
from ._probe import HAEMOGLOBIN, colours_of, distances_of, is_short, pair_name, pairs_of
from ._quality import list_pairs, pulse_quality, why_no_pulse
from ._settings import Preprocessing
from ._short import separate_short

_INTENSITY = {"fnirs_cw_amplitude"}


def clean_fnirs(raw: Any, preprocessing: Preprocessing) -> Cleaned:
    """Return the cleaned haemoglobin of the usable pairs of a Raw, which is not changed."""
    kinds = raw.get_channel_types()
    stages = [stage for stage in (HAEMOGLOBIN, {"fnirs_od"}, _INTENSITY) if stage & set(kinds)]
    require_channels(raw, "fnirs", bool(stages))
    cleaner = start_cleaning(raw, "fnirs", kinds, stages[0], preprocessing)
    is_light, had_short = stages[0] != HAEMOGLOBIN, bool(is_short(cleaner).any())
    quality = list_pairs(cleaner)

    _drop_marked(cleaner)
    _drop_far(cleaner)
    _drop_damaged(cleaner, is_light, is_intensity=stages[0] == _INTENSITY)
    if stages[0] == _INTENSITY:
        _to_density(cleaner)
    quality = quality.join(_check_coupling(cleaner, is_light), on="channel")
    quality.insert(2, "kept", quality["channel"].isin(list(pairs_of(cleaner))))
    if preprocessing.fnirs_tddr:
        _repair_motion(cleaner)
    short = separate_short(cleaner, had_short)
    if not is_light:
        _note_converted(cleaner)
    elif preprocessing.fnirs_beer_lambert:
        _to_haemoglobin(cleaner)
    else:
        _label_as_density(cleaner)

    auxiliary = {}
    if preprocessing.fnirs_band:
        auxiliary["fnirs_unfiltered"] = cleaner.copy_rows(np.arange(len(cleaner.data))).to_raw()
    band_pass(cleaner)
    if short:
        if is_light:
            _to_haemoglobin(short)
        band_pass(short)
        auxiliary["short"] = short.to_raw()
    return cleaner.finish(auxiliary, quality)


def _drop_pairs(cleaner: Cleaner, faults: Mapping[int, Fault]) -> None:
    """Drop bad rows together with the rest of their pairs."""
    names = cleaner.names
    spread: dict[int, Fault] = {}
    for rows in pairs_of(cleaner).values():
        if bad := [row for row in rows if row in faults]:
            partner = Fault("pair_is_bad", f"{names[bad[0]]} of the same pair is bad")
            spread |= {row: faults.get(row, partner) for row in rows}
    cleaner.drop(spread, "bad channel")


def _drop_marked(cleaner: Cleaner) -> None:
    listed = cleaner.settings.fnirs_bads
    names = cleaner.raw.ch_names
    known = {*names, *map(pair_name, names, cleaner.raw.get_channel_types())}
    if missing := [name for name in listed if not {name, name.rpartition(" ")[0]} & known]:
        cause = f"there is no pair {listing(missing)} among {listing(pairs_of(cleaner))}"
        cleaner.cannot("fnirs_bads", cause, "Those names were ignored")
    marked = {*listed, *(name.rpartition(" ")[0] for name in listed)}
    rows = [row for pair, rows in pairs_of(cleaner).items() if pair in marked for row in rows]
    named = {*listed, *cleaner.raw.info["bads"]}
    rows += [row for row, name in enumerate(cleaner.names) if name in named]
    _drop_pairs(cleaner, dict.fromkeys(rows, MARKED_BAD))


def _drop_far(cleaner: Cleaner) -> None:
    """Drop the pairs that are too far apart for light to get from the source to the detector."""
    if (limit := cleaner.settings.fnirs_max_distance) is None:
        return
    distances = distances_of(cleaner)
    far = distances.round(4) > limit
    if far.any() and (far | is_short(cleaner) | np.isnan(distances)).all():
        cause = f"the closest long pair is {distances[far].min() * 1e3:.3g} mm apart"
        cleaner.cannot("fnirs_max_distance", cause, "All pairs were kept; check length_unit")
        return
    beyond = f"more than fnirs_max_distance ({limit * 1e3:g} mm)"
    faults = {
        int(row): Fault("too_far", f"its optodes are {distances[row] * 1e3:.0f} mm apart, {beyond}")
        for row in np.flatnonzero(far)
    }
    cleaner.drop(faults, "dropped channel")


def _drop_damaged(cleaner: Cleaner, is_light: bool, is_intensity: bool) -> None:
    """Drop the pairs that cannot be used, and bridge the invalid samples of the others."""
    invalid = "NaN, zero or negative" if is_intensity else "NaN or infinite"
    if is_intensity:
        cleaner.data[cleaner.data <= 0] = np.nan
    if blank_stuck(cleaner):
        invalid = f"flat, {invalid}"
    unconvertible = _find_unconvertible(cleaner) if is_light else {}
    _drop_pairs(cleaner, find_unusable(cleaner, invalid) | unconvertible)
    bridge(cleaner, invalid)


def _find_unconvertible(cleaner: Cleaner) -> dict[int, Fault]:
    """Find the rows that the Beer-Lambert law cannot convert."""
    unknown = np.flatnonzero(np.isnan(distances_of(cleaner))).tolist()
    if len(unknown) == len(cleaner.data):
        raise ValueError(
            "The fNIRS has no source-detector distances, so it cannot be converted to haemoglobin. "
            "Set the positions of the optodes, for example with raw.set_montage."
        )
    alone = [rows[0] for rows in pairs_of(cleaner).values() if len(rows) == 1]
    faults = dict.fromkeys(unknown, Fault("no_distance", "its distance is unknown"))
    return faults | dict.fromkeys(alone, Fault("one_wavelength", "it has only one wavelength"))


def _to_density(cleaner: Cleaner) -> None:
    # MNE's optical_density refuses pairs with different wavelengths, and copies the recording.
    cleaner.data /= cleaner.data.mean(axis=1, keepdims=True)
    np.negative(np.log(cleaner.data, out=cleaner.data), out=cleaner.data)
    cleaner.note("optical density", "optical_density", "relative to each channel's mean intensity")


def _check_coupling(cleaner: Cleaner, is_light: bool) -> pd.DataFrame:
    """Return each pair's pulse measures, and drop the pairs below ``fnirs_min_coupling``."""
    limit = cleaner.settings.fnirs_min_coupling
    if cause := why_no_pulse(cleaner, is_light):
        if limit:
            cleaner.cannot("fnirs_min_coupling", cause)
        return pd.DataFrame(np.nan, list(pairs_of(cleaner)), ["coupling", "peak_power"])
    pulse = pulse_quality(cleaner)
    if limit:
        faults = {
            row: Fault("poor_coupling", f"coupling index {index:.2f}, below {limit:g}")
            for pair, rows in pairs_of(cleaner).items()
            if (index := pulse.loc[pair, "coupling"]) < limit
            for row in rows
        }
        cleaner.note("scalp coupling", "coupling_check", f"pairs below {limit:g} are left out")
        _drop_pairs(cleaner, faults)
    return pulse


def _repair_motion(cleaner: Cleaner) -> None:
    for segment in cleaner.segments:
        cleaner.data[:, segment] = repair_motion(cleaner.data[:, segment], cleaner.sfreq)
    cleaner.note("motion correction", "tddr", "temporal derivative distribution repair")


def _note_converted(cleaner: Cleaner) -> None:
    """Refuse the settings that need light, as the recording holds haemoglobin."""
    cause = "the recording already holds haemoglobin"
    if not cleaner.settings.fnirs_beer_lambert:
        cleaner.cannot("fnirs_beer_lambert", cause, "The haemoglobin was kept")
    if cleaner.settings._insists("fnirs_ppf"):
        cleaner.cannot("fnirs_ppf", cause)


def _label_as_density(cleaner: Cleaner) -> None:
    cleaner.info = cleaner.info.copy()
    kinds = dict.fromkeys(cleaner.names, "fnirs_od")
    cleaner.info.set_channel_types(kinds, on_unit_change="ignore", verbose="error")


def _to_haemoglobin(cleaner: Cleaner) -> None:
    """Apply the Beer-Lambert law. Each pair becomes one row of HbO and one of HbR."""
    pairs, colours, distances = pairs_of(cleaner), colours_of(cleaner), distances_of(cleaner)
    ppf = cleaner.settings.fnirs_ppf
    wavelengths = listing(f"{colour:g}" for colour in np.unique(colours))
    if isinstance(ppf, tuple) and any(len(rows) != len(ppf) for rows in pairs.values()):
        ppf = float(np.mean(ppf))
        cleaner.cannot("fnirs_ppf", f"the wavelengths are {wavelengths} nm", f"{ppf:g} was used")
    converted = np.empty((len(pairs), 2, cleaner.data.shape[1]))
    for target, rows in zip(converted, pairs.values(), strict=True):
        forward = absorption(colours[rows].tolist(), distances[rows[0]], ppf)
        target[:] = np.linalg.pinv(forward) @ cleaner.data[rows]
    picks = cleaner.picks[[row for rows in pairs.values() for row in rows[:2]]]
    info = mne.pick_info(cleaner.info, picks, verbose="error")
    kinds = {f"{pair} {kind}": kind for pair in pairs for kind in ("hbo", "hbr")}
    mne.rename_channels(info, dict(zip(info["ch_names"], kinds, strict=True)), verbose="error")
    info.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    cleaner.data = converted.reshape(len(picks), -1)
    cleaner.info, cleaner.picks = info, np.arange(len(picks))
    cleaner.note("Beer-Lambert law", "beer_lambert", f"{wavelengths} nm, path-length factor {ppf}")

"""From light intensity, optical density or haemoglobin to cleaned haemoglobin."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._trials import are_short, listing
from ._cleaner import (
    MARKED_BAD,
    NOT_DECODED,
    Chunk,
    Cleaner,
    Fault,
    require_channels,
    wrong_type,
)
from ._damage import blank_stuck, bridge, find_unusable
from ._filters import band_pass
from ._optics import (
    HAEMOGLOBIN,
    absorption,
    colours_of,
    distances_of,
    is_short,
    locs_of,
    pair_name,
    pairs_of,
    repair_motion,
)
from ._quality import list_pairs, pulse_quality, why_no_pulse
from ._regression import regress, weighted_sum
from ._settings import Preprocessing

_INTENSITY = {"fnirs_cw_amplitude"}


class FNIRSCleaner(Cleaner):
    """Cleans the source-detector pairs, from the most processed stage that a recording holds."""

    modality = "fnirs"

    def __init__(self, source: Any, settings: Preprocessing) -> None:
        kinds = source.get_channel_types()
        stages = [stage for stage in (HAEMOGLOBIN, {"fnirs_od"}, _INTENSITY) if stage & set(kinds)]
        require_channels(source, "fnirs", bool(stages))
        self.is_light, self.is_intensity = stages[0] != HAEMOGLOBIN, stages[0] == _INTENSITY
        pairs = list(map(pair_name, source.ch_names, kinds))
        named = {name: _pairs_named(name, pairs) for name in settings.fnirs_channels}
        self.decoded = set().union(*named.values()) or set(pairs)
        distances = mne.preprocessing.nirs.source_detector_distances(source, "all")
        short, unused = are_short(distances, settings.fnirs_short_distance), {}
        for pick, kind in enumerate(kinds):
            if kind not in stages[0]:
                unused[pick] = wrong_type(kind)
            elif not (
                pairs[pick] in self.decoded or (short[pick] and settings.fnirs_short_regression)
            ):
                unused[pick] = NOT_DECODED
        super().__init__(source, settings, unused)
        self.note_absent([name for name, found in named.items() if not found])
        self.had_short = bool(short[self.inputs].any())
        spare = [pick for pick, fault in unused.items() if fault is NOT_DECODED]
        self.may_have_short = not (distances[spare] > 0).all()

    @property
    def sensors(self) -> list[str]:
        return list(map(pair_name, self.names, self.kinds))

    def screen(self) -> pd.DataFrame:
        quality = list_pairs(self)
        _drop_marked(self)
        _drop_far(self)
        _drop_damaged(self)
        if self.is_intensity:
            _to_density(self)
        quality = quality.join(_check_coupling(self), on="channel")
        quality.insert(2, "kept", quality["channel"].isin(list(pairs_of(self))))
        return quality

    def transform(self) -> None:
        settings = self.settings
        if settings.fnirs_tddr:
            _repair_motion(self)
        if settings.causal:
            # First, or each change of a regression weight would move slow drift into the band.
            band_pass(self)
        if short := _separate_short(self):
            self.by_products["short"] = short
            if self.is_light:
                _to_haemoglobin(short)
        if not self.is_light:
            _note_converted(self)
        elif settings.fnirs_beer_lambert:
            _to_haemoglobin(self)
        else:
            _label_as_density(self)
        if settings.fnirs_band and not settings.causal:
            self.by_products["fnirs_unfiltered"] = self.copy_rows(range(len(self.data)))
            band_pass(self)
            if short:
                band_pass(short)


def _pairs_named(name: str, pairs: list[str]) -> set[str]:
    """Return the pair that the name of a pair or of a channel stands for, if it is present."""
    return {name, pair_name(name, "hbo"), pair_name(name, "fnirs_od")}.intersection(pairs)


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
    names = cleaner.source.ch_names
    known = {*names, *map(pair_name, names, cleaner.source.get_channel_types())}
    if missing := [name for name in listed if not {name, name.rpartition(" ")[0]} & known]:
        cause = f"there is no pair {listing(missing)} among {listing(pairs_of(cleaner))}"
        cleaner.cannot("fnirs_bads", cause, "Those names were ignored")
    marked = {*listed, *(name.rpartition(" ")[0] for name in listed)}
    rows = [row for pair, rows in pairs_of(cleaner).items() if pair in marked for row in rows]
    named = {*listed, *cleaner.source["bads"]}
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


def _drop_damaged(cleaner: FNIRSCleaner) -> None:
    """Drop the pairs that cannot be used, and bridge the invalid samples of the others."""
    if cleaner.is_intensity:
        cleaner.invalid_means = "NaN, zero or negative"
        cleaner.apply(_blank_darkness)
    blank_stuck(cleaner)
    unconvertible = _find_unconvertible(cleaner) if cleaner.is_light else {}
    _drop_pairs(cleaner, find_unusable(cleaner) | unconvertible)
    bridge(cleaner)


def _blank_darkness(chunk: Chunk) -> None:
    chunk.data[chunk.data <= 0] = np.nan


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
    means = cleaner.data.mean(axis=1, keepdims=True)

    def convert(chunk: Chunk) -> None:
        chunk.data /= means
        np.negative(np.log(chunk.data, out=chunk.data), out=chunk.data)

    cleaner.apply(convert)
    detail = (
        "relative to each channel's mean intensity" + " in the warm-up" * cleaner.settings.causal
    )
    cleaner.note("optical density", "optical_density", detail)


def _check_coupling(cleaner: FNIRSCleaner) -> pd.DataFrame:
    """Return each pair's pulse measures, and drop the pairs below ``fnirs_min_coupling``."""
    limit = cleaner.settings.fnirs_min_coupling
    if (cause := why_no_pulse(cleaner, cleaner.is_light)) and limit:
        cleaner.cannot("fnirs_min_coupling", cause)
    if cause or (cleaner.settings.causal and not limit):  # such a warm-up is too short to tell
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
    for segment in cleaner.chunk.segments:
        cleaner.data[:, segment] = repair_motion(cleaner.data[:, segment], cleaner.sfreq)
    cleaner.note("motion correction", "tddr", "temporal derivative distribution repair")


def _separate_short(cleaner: FNIRSCleaner) -> Cleaner | None:
    """Regress the short pairs out and drop them, as the settings ask. Return a copy of them."""
    settings, rows = cleaner.settings, np.flatnonzero(is_short(cleaner))
    if len(rows) == len(cleaner.data):
        cleaner.warn(
            "fnirs_short_distance",
            "only_short_channels",
            f"Every fNIRS pair is short (at most {distances_of(cleaner).max() * 1e3:.3g} mm), so "
            "all were kept and none was regressed. Check length_unit, or lower "
            "fnirs_short_distance.",
        )
        return None
    if not len(rows):
        if settings.fnirs_short_regression:
            _note_no_short(cleaner)
        return None
    short = cleaner.copy_rows(rows)
    if settings.fnirs_short_regression:
        _regress_short(cleaner, rows)
    kept = cleaner.decoded if settings.fnirs_keep_short else ()
    pairs, fault = cleaner.sensors, Fault("short_channel", "it is a short channel")
    cleaner.drop({row: fault for row in rows.tolist() if pairs[row] not in kept}, "dropped channel")
    return short


def _note_no_short(cleaner: FNIRSCleaner) -> None:
    item, skipped = "fnirs_short_regression", "Short-channel regression was skipped"
    settings = cleaner.settings
    if cleaner.had_short:
        cleaner.warn(item, "short_channels_bad", f"{skipped}, because every short pair is bad.")
    elif cleaner.may_have_short:
        cause = "the optodes have no positions, which would show the short pairs"
        advice = "If the training recordings had some, give the positions."
        cleaner.warn(item, "no_distance", f"{skipped}, because {cause}. {advice}")
    elif settings.fnirs_channels and item not in settings.optional:
        cause = "the recording has no short pair, but the decoder's settings ask for it"
        cleaner.warn(item, "no_short_channels", f"{skipped}, because {cause}. Check the probe.")
    else:
        limit = f"{settings.fnirs_short_distance * 1e3:g} mm"
        cleaner.note(item, "no_short_channels", f"{skipped}: no pair is {limit} or less apart.")


def _regress_short(cleaner: Cleaner, short: np.ndarray) -> None:
    """Subtract from each long row its fit by the nearest short one (Scholkmann et al. 2014)."""
    # MNE-NIRS regresses both wavelengths on the short pair's first one, and fits on bad spans too.
    colours, locs, names = colours_of(cleaner), locs_of(cleaner), np.array(cleaner.names)
    centres = (locs[:, 3:6] + locs[:, 6:9]) / 2
    long, nearest = np.setdiff1d(np.arange(len(names)), short).tolist(), []
    for row in long:
        away = np.linalg.norm(centres[short] - centres[row], axis=1).round(6)
        # Take the nearest pair, then its nearest colour. Names settle ties, so order has no effect.
        order = np.lexsort((names[short], np.abs(colours[short] - colours[row]), away))
        nearest.append([short[order[0]]])
    how = regress(cleaner, long, nearest)
    detail = f"on the nearest pair of {cleaner.settings.fnirs_short_distance * 1e3:g} mm or less"
    cleaner.note("short-channel regression", "short_regression", detail + how)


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
    # A pair with fewer wavelengths than another gives the spare places no weight.
    sources = np.zeros((len(pairs), 2, max(map(len, pairs.values()))), dtype=int)
    weights = np.zeros(sources.shape)
    for number, rows in enumerate(pairs.values()):
        forward = absorption(colours[rows].tolist(), distances[rows[0]], ppf)
        sources[number, :, : len(rows)] = rows
        weights[number, :, : len(rows)] = np.linalg.pinv(forward)
    sources, weights = np.vstack(list(sources)), np.vstack(list(weights))

    def convert(chunk: Chunk) -> None:
        chunk.data = weighted_sum(chunk.data, sources, weights[..., None])

    cleaner.apply(convert)
    picks = cleaner.picks[[row for rows in pairs.values() for row in rows[:2]]]
    info = mne.pick_info(cleaner.info, picks, verbose="error")
    kinds = {f"{pair} {kind}": kind for pair in pairs for kind in ("hbo", "hbr")}
    mne.rename_channels(info, dict(zip(info["ch_names"], kinds, strict=True)), verbose="error")
    info.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    cleaner.info, cleaner.picks = info, np.arange(len(picks))
    cleaner.note("Beer-Lambert law", "beer_lambert", f"{wavelengths} nm, path-length factor {ppf}")

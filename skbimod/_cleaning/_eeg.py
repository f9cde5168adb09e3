"""From an EEG recording to its usable, cleaned scalp channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._trials import listing, standard_name
from ._cleaner import (
    MARKED_BAD,
    Cleaned,
    Cleaner,
    Fault,
    require_channels,
    start_cleaning,
    wrong_type,
)
from ._damage import blank_stuck, bridge, find_unusable
from ._filters import band_pass, notch
from ._ocular import regress_eog, remove_ocular_components
from ._quality import eeg_quality
from ._settings import Preprocessing

_MASTOIDS = (("M1", "M2"), ("A1", "A2"), ("LM", "RM"), ("TP9", "TP10"))
_INVALID = "NaN or infinite"


def _find(raw: Any, names: Sequence[str]) -> list[int | None]:
    """Return the index of each name, whatever its spelling, or None."""
    index = {standard_name(name) or name.lower(): pick for pick, name in enumerate(raw.ch_names)}
    exact = {name: pick for pick, name in enumerate(raw.ch_names)}
    return [exact.get(name, index.get(standard_name(name) or name.lower())) for name in names]


def _reference_picks(raw: Any, reference: str | tuple[str, ...] | None) -> list[int]:
    """Find the channels of a named reference. Return none if any of them is missing."""
    if reference is None or reference == "average":
        return []
    for names in _MASTOIDS if reference == "mastoids" else [reference]:
        picks = [pick for pick in _find(raw, names) if pick is not None]
        if len(picks) == len(names):
            return picks
    return []


def _marked(raw: Any, settings: Preprocessing) -> set[int | None]:
    """Return the channels that the user or the recording marks as bad."""
    return set(_find(raw, [*settings.eeg_bads, *raw.info["bads"]]))


def _drop_unusable(cleaner: Cleaner, references: list[int]) -> str:
    """Leave out bad channels, and return the words for the invalid samples that remain."""
    raw, listed = cleaner.raw, cleaner.settings.eeg_bads
    found = _find(raw, listed)
    if missing := [name for name, pick in zip(listed, found, strict=True) if pick is None]:
        cause = f"there is no channel {listing(missing)} among {listing(raw.ch_names)}"
        cleaner.cannot("eeg_bads", cause, "Those names were ignored")
    marked = _marked(raw, cleaner.settings)
    rows = [row for row, pick in enumerate(cleaner.picks) if pick in marked]
    cleaner.drop(dict.fromkeys(rows, MARKED_BAD), "bad channel")
    invalid = f"flat, {_INVALID}" if blank_stuck(cleaner) else _INVALID
    # The electrode that a recording was referenced to is stored as zeros, and is not broken.
    faults = {
        row: fault
        for row, fault in find_unusable(cleaner, invalid).items()
        if cleaner.picks[row] not in references or cleaner.data[row].any()
    }
    cleaner.drop(faults, "bad channel")
    return invalid


def _drop_noisy(cleaner: Cleaner, eeg: list[int], limit: float) -> None:
    steps = np.array([np.nanmedian(np.abs(np.diff(cleaner.data[row]))) for row in eeg])
    typical = np.median(steps)
    faults = {
        row: Fault("noisy", f"{step / typical:.1f} times as noisy as the median channel")
        for row, step in zip(eeg, steps, strict=True)
        if step > limit * typical > 0
    }
    cleaner.note(
        "noisy channels", "noise_check", f"{len(faults)} above {limit:g} times the median channel"
    )
    cleaner.drop(faults, "bad channel")


def _set_reference(cleaner: Cleaner, eeg: list[int], references: list[int]) -> None:
    reference = cleaner.settings.eeg_reference
    rows = [row for row, pick in enumerate(cleaner.picks) if pick in references]
    if reference == "average" and len(eeg) < 2:
        cleaner.cannot("eeg_reference", "there is only one usable channel")
    elif reference != "average" and not 0 < len(rows) == len(references):
        pairs = ", ".join("/".join(pair) for pair in _MASTOIDS)
        sought = f"pair of mastoids ({pairs})" if reference == "mastoids" else "such channel"
        cause = f"there is no usable {sought} among {listing(cleaner.names)}"
        cleaner.cannot("eeg_reference", cause, "The recording's own reference was kept")
    else:
        sources = rows or eeg
        mean = sum(cleaner.data[row] for row in sources) / len(sources)
        for row in eeg:
            cleaner.data[row] -= mean
        cleaner.note(
            "reference", "reference", listing(cleaner.names[row] for row in rows) or "average"
        )
        cleaner.drop(
            dict.fromkeys(rows, Fault("reference", "it is the reference")), "dropped channel"
        )


def _as_recorded(raw: Any, picks: list[int], settings: Preprocessing) -> Any:
    """Return the usable channels among the picks without any cleaning, or None if none is."""
    marked = _marked(raw, settings)
    if not (picks := [pick for pick in picks if pick not in marked]):
        return None
    cleaner = Cleaner(raw, "eeg", picks, settings)
    if len(faults := find_unusable(cleaner, _INVALID)) == len(picks):
        return None
    cleaner.drop(faults, "bad channel")
    bridge(cleaner, _INVALID)
    return cleaner.to_raw()


def _auxiliary(cleaner: Cleaner) -> dict[str, Any]:
    """Read the EOG, the EMG and the unfiltered EEG again, for control analyses."""
    raw, settings = cleaner.raw, cleaner.settings
    kinds = np.array(raw.get_channel_types())
    picks = {kind: np.flatnonzero(kinds == kind).tolist() for kind in ("eog", "emg")}
    if settings.eeg_band or settings.eeg_notch:
        picks["eeg_unfiltered"] = cleaner.picks.tolist()
    found = {name: _as_recorded(raw, chosen, settings) for name, chosen in picks.items()}
    return {name: signals for name, signals in found.items() if signals is not None}


def clean_eeg(raw: Any, preprocessing: Preprocessing) -> Cleaned:
    """Return a cleaned copy of the usable EEG channels of a Raw."""
    kinds = ["eeg" if kind == "csd" else kind for kind in raw.get_channel_types()]
    require_channels(raw, "eeg", "eeg" in kinds)
    references = _reference_picks(raw, preprocessing.eeg_reference)
    for pick in references:
        kinds[pick] = "eeg" if kinds[pick] == "eeg" else "reference"
    ocular = preprocessing.eeg_eog_regression or preprocessing.eeg_ica
    wanted = {"eeg", "reference", "eog"} if ocular else {"eeg", "reference"}
    cleaner = start_cleaning(raw, "eeg", kinds, wanted, preprocessing)

    def rows(kind: str) -> list[int]:
        return [row for row, pick in enumerate(cleaner.picks) if kinds[pick] == kind]

    quality = eeg_quality(cleaner, rows("eeg"))
    invalid = _drop_unusable(cleaner, references)
    require_channels(raw, "eeg", bool(rows("eeg")))
    if preprocessing.eeg_noise_ratio:
        _drop_noisy(cleaner, rows("eeg"), preprocessing.eeg_noise_ratio)
    quality.insert(2, "kept", quality["channel"].isin(cleaner.names))
    bridge(cleaner, invalid)
    band_pass(cleaner)
    notch(cleaner)
    if preprocessing.eeg_reference:
        _set_reference(cleaner, rows("eeg"), references)
    if preprocessing.eeg_eog_regression:
        regress_eog(cleaner, rows("eeg"), rows("eog"))
    if preprocessing.eeg_ica:
        remove_ocular_components(cleaner, rows("eeg"), rows("eog"))
    others = {row: wrong_type(kind) for kind in ("eog", "reference") for row in rows(kind)}
    cleaner.drop(others, "dropped channel")
    return cleaner.finish(_auxiliary(cleaner), quality)

"""From an EEG recording to its usable, cleaned scalp channels."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._trials import LogEntry, listing, standard_name
from ._cleaner import MARKED_BAD, Cleaner, Fault, require_channels, start_cleaning, wrong_type
from ._filters import band_pass, notch
from ._ocular import regress_eog, remove_ocular_components
from ._settings import Preprocessing

_MASTOIDS = (("M1", "M2"), ("A1", "A2"), ("LM", "RM"), ("TP9", "TP10"))
_INVALID = "NaN or infinite"


def _kind(name: str, kind: str) -> str:
    """Return a channel's type; EDF and BrainVision call every channel EEG, whatever its name."""
    if kind == "csd":
        return "eeg"
    found = re.search("eog|ecg|ekg|emg", name.lower())
    return found[0].replace("k", "c") if found and kind in ("eeg", "misc") else kind


def _find(raw: Any, names: Sequence[str]) -> list[int | None]:
    """Return the index of each name, whatever its spelling, or None."""
    index = {standard_name(name) or name.lower(): pick for pick, name in enumerate(raw.ch_names)}
    exact = {name: pick for pick, name in enumerate(raw.ch_names)}
    return [exact.get(name, index.get(standard_name(name) or name.lower())) for name in names]


def _reference_picks(raw: Any, reference: str | tuple[str, ...] | None) -> list[int]:
    """Find the channels of a named reference; none if any is missing."""
    if reference is None or reference == "average":
        return []
    for names in _MASTOIDS if reference == "mastoids" else [reference]:
        picks = [pick for pick in _find(raw, names) if pick is not None]
        if len(picks) == len(names):
            return picks
    return []


def _drop_unusable(cleaner: Cleaner, references: list[int]) -> str:
    """Leave out bad channels, and say what the invalid samples that remain are."""
    raw, listed = cleaner.raw, cleaner.settings.eeg_bads
    found = _find(raw, listed)
    if missing := [name for name, pick in zip(listed, found, strict=True) if pick is None]:
        cause = f"there is no channel {listing(missing)} among {listing(raw.ch_names)}"
        cleaner.cannot("eeg_bads", cause, "Those names were ignored")
    marked = {*found, *_find(raw, raw.info["bads"])}
    rows = [row for row, pick in enumerate(cleaner.picks) if pick in marked]
    cleaner.drop(dict.fromkeys(rows, MARKED_BAD), "bad channel")
    invalid = cleaner.blank_stuck(_INVALID)
    # The electrode that a recording was referenced to is stored as zeros, and is not broken.
    reasons = {
        row: reason
        for row, reason in cleaner.unusable(invalid).items()
        if cleaner.picks[row] not in references or cleaner.data[row].any()
    }
    cleaner.drop(reasons, "bad channel")
    return invalid


def _drop_noisy(cleaner: Cleaner, eeg: list[int], limit: float) -> None:
    steps = np.array([np.nanmedian(np.abs(np.diff(cleaner.data[row]))) for row in eeg])
    typical = np.median(steps)
    reasons = {
        row: Fault("noisy", f"{step / typical:.1f} times as noisy as the median channel")
        for row, step in zip(eeg, steps, strict=True)
        if step > limit * typical > 0
    }
    cleaner.note(
        "noisy channels", "noise_check", f"{len(reasons)} above {limit:g} times the median channel"
    )
    cleaner.drop(reasons, "bad channel")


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
        cleaner.drop(dict.fromkeys(rows, Fault("reference", "the reference")), "dropped channel")


def clean_eeg(raw: Any, preprocessing: Preprocessing) -> tuple[Any, list[LogEntry]]:
    """Return a cleaned copy of the usable EEG channels of a Raw, and the log of what was done."""
    kinds = [_kind(*both) for both in zip(raw.ch_names, raw.get_channel_types(), strict=True)]
    require_channels(raw, "eeg", "eeg" in kinds)
    references = _reference_picks(raw, preprocessing.eeg_reference)
    for pick in references:
        kinds[pick] = "eeg" if kinds[pick] == "eeg" else "reference"
    ocular = preprocessing.eeg_eog_regression or preprocessing.eeg_ica
    wanted = {"eeg", "reference", "eog"} if ocular else {"eeg", "reference"}
    cleaner = start_cleaning(raw, "eeg", kinds, wanted, preprocessing)

    def rows(kind: str) -> list[int]:
        return [row for row, pick in enumerate(cleaner.picks) if kinds[pick] == kind]

    invalid = _drop_unusable(cleaner, references)
    require_channels(raw, "eeg", bool(rows("eeg")))
    if preprocessing.eeg_noise_ratio:
        _drop_noisy(cleaner, rows("eeg"), preprocessing.eeg_noise_ratio)
    cleaner.bridge(invalid)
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
    return cleaner.finish()

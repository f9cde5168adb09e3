"""From an EEG recording to its usable, cleaned scalp channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._trials import listing, site_of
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
from ._filters import band_pass, notch
from ._ocular import remove_ocular_components
from ._quality import eeg_quality
from ._regression import regress
from ._settings import Preprocessing

_MASTOIDS = (("M1", "M2"), ("A1", "A2"), ("LM", "RM"), ("TP9", "TP10"))


class EEGCleaner(Cleaner):
    """Cleans the electrodes, with the help of the reference and the EOG."""

    modality = "eeg"

    def __init__(self, source: Any, settings: Preprocessing) -> None:
        self.roles = ["eeg" if kind == "csd" else kind for kind in source.get_channel_types()]
        require_channels(source, "eeg", "eeg" in self.roles)
        decoded = set(_find(source, settings.eeg_channels)) - {None}
        self.references = _reference_picks(source, settings)
        ocular, unused = settings.eeg_eog_regression or settings.eeg_ica, {}
        for pick, role in enumerate(self.roles):
            is_read = role == "eeg" and (not decoded or pick in decoded)
            if pick in self.references and not is_read:
                self.roles[pick] = "reference"
            elif not (is_read or (role == "eog" and ocular)):
                unused[pick] = NOT_DECODED if role == "eeg" else wrong_type(role)
        super().__init__(source, settings, unused)
        self.note_absent(_absent(source, settings.eeg_channels))

    def rows(self, role: str) -> list[int]:
        """Return the rows that serve as ``"eeg"``, as ``"eog"``, or only as ``"reference"``."""
        return [row for row, pick in enumerate(self.picks) if self.roles[pick] == role]

    def screen(self) -> pd.DataFrame:
        quality = eeg_quality(self, self.rows("eeg"))
        _drop_unusable(self)
        require_channels(self.source, "eeg", bool(self.rows("eeg")))
        if self.settings.eeg_noise_ratio:
            _drop_noisy(self, self.rows("eeg"), self.settings.eeg_noise_ratio)
        quality.insert(2, "kept", quality["channel"].isin(self.names))
        bridge(self)
        return quality

    def transform(self) -> None:
        # A zero-phase filter copies a response into the time before it, which the controls read.
        unfiltered = None
        if (self.settings.eeg_band or self.settings.eeg_notch) and not self.settings.causal:
            unfiltered = self.by_products["eeg_unfiltered"] = self.copy_rows(range(len(self.data)))
        band_pass(self)
        notch(self)
        if self.settings.eeg_reference:
            _set_reference(self)
        if self.settings.eeg_eog_regression:
            _regress_eog(self)
        if self.settings.eeg_ica:
            remove_ocular_components(self, self.rows("eeg"), self.rows("eog"))
        others = {row: wrong_type(role) for role in ("eog", "reference") for row in self.rows(role)}
        self.drop(others, "dropped channel")
        if unfiltered:
            unfiltered.keep(np.flatnonzero(np.isin(unfiltered.picks, self.picks)).tolist())


class AsRecorded(Cleaner):
    """Passes on the usable channels of one type, such as the EOG, for control analyses."""

    modality = "eeg"

    def __init__(self, source: Any, settings: Preprocessing, kind: str) -> None:
        super().__init__(source, settings, {})
        marked, picks = _marked(self), np.flatnonzero(np.array(self.kinds) == kind)
        self.inputs = self.picks = np.array([pick for pick in picks if pick not in marked], int)

    def screen(self) -> pd.DataFrame:
        self.drop(find_unusable(self), "bad channel")
        bridge(self)
        return pd.DataFrame()

    def transform(self) -> None:
        pass


def _find(info: Any, names: Sequence[str]) -> list[int | None]:
    """Return the index of each name, whatever its spelling, or None."""
    index = {site_of(name) or name.lower(): pick for pick, name in enumerate(info.ch_names)}
    exact = {name: pick for pick, name in enumerate(info.ch_names)}
    return [exact.get(name, index.get(site_of(name) or name.lower())) for name in names]


def _absent(info: Any, names: Sequence[str]) -> list[str]:
    return [name for name, pick in zip(names, _find(info, names), strict=True) if pick is None]


def _reference_picks(info: Any, settings: Preprocessing) -> list[int | None]:
    """Find the electrodes of a named reference. None stands for one that a decoder must lack."""
    reference = settings.eeg_reference
    if reference is None or reference == "average":
        return []
    choices = _MASTOIDS if reference == "mastoids" else [reference]
    picks = min((_find(info, names) for names in choices), key=lambda picks: picks.count(None))
    return picks if settings.eeg_channels or None not in picks else []


def _marked(cleaner: Cleaner) -> set[int | None]:
    """Return the channels that the user or the recording marks as bad."""
    return set(_find(cleaner.source, [*cleaner.settings.eeg_bads, *cleaner.source["bads"]]))


def _drop_unusable(cleaner: EEGCleaner) -> None:
    if missing := _absent(cleaner.source, cleaner.settings.eeg_bads):
        cause = f"there is no channel {listing(missing)} among {listing(cleaner.source.ch_names)}"
        cleaner.cannot("eeg_bads", cause, "Those names were ignored")
    marked = _marked(cleaner)
    rows = [row for row, pick in enumerate(cleaner.picks) if pick in marked]
    cleaner.drop(dict.fromkeys(rows, MARKED_BAD), "bad channel")
    blank_stuck(cleaner)
    # The electrode that a recording was referenced to is stored as zeros, and is not broken.
    faults = {
        row: fault
        for row, fault in find_unusable(cleaner).items()
        if not (
            cleaner.picks[row] in cleaner.references
            and fault.reason == "flat"
            and not np.nan_to_num(cleaner.data[row]).any()
        )
    }
    cleaner.drop(faults, "bad channel")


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


def _set_reference(cleaner: EEGCleaner) -> None:
    reference, eeg = cleaner.settings.eeg_reference, cleaner.rows("eeg")
    rows = [row for row, pick in enumerate(cleaner.picks) if pick in cleaner.references]
    used = listing(cleaner.names[row] for row in rows)
    if reference == "average" and len(eeg) < 2:
        cleaner.cannot("eeg_reference", "there is only one usable channel")
        return
    if reference != "average" and not 0 < len(rows) == len(cleaner.references):
        if not cleaner.settings.eeg_channels:
            pairs = ", ".join("/".join(pair) for pair in _MASTOIDS)
            sought = f"pair of mastoids ({pairs})" if reference == "mastoids" else "such channel"
            cause = f"there is no usable {sought} among {listing(cleaner.names)}"
            cleaner.cannot("eeg_reference", cause, "The recording's own reference was kept")
            return
        wanted = reference if isinstance(reference, str) else listing(reference or ())
        instead = f"only {used} was used" if rows else "the recording's own reference was kept"
        message = (
            f"The decoder's reference ({wanted}) has a bad or missing electrode, so {instead}."
        )
        cleaner.warn("eeg_reference", "reference_changed", message)
        if not rows:
            return
    sources = {row: cleaner.names[row] for row in rows or eeg}

    def subtract_reference(chunk: Chunk) -> None:
        # Row by row, because the rounding of NumPy's mean depends on the shape of the chunk.
        lost = {row: chunk.lost[name] for row, name in sources.items() if name in chunk.lost}
        parts = (
            chunk.data[row] * ~lost[row] if row in lost else chunk.data[row] for row in sources
        )
        mean = sum(parts) / np.maximum(len(sources) - sum(lost.values()), 1)
        for row in eeg:
            chunk.data[row] -= mean

    cleaner.apply(subtract_reference)
    cleaner.note("reference", "reference", used or "average")
    cleaner.drop(dict.fromkeys(rows, Fault("reference", "it is the reference")), "dropped channel")


def _regress_eog(cleaner: EEGCleaner) -> None:
    """Subtract from each EEG row its least-squares fit by the EOG (Gratton et al. 1983)."""
    eeg, eog = cleaner.rows("eeg"), cleaner.rows("eog")
    if not eog:
        cleaner.cannot("eeg_eog_regression", "the recording has no usable EOG channel")
        return
    how = regress(cleaner, eeg, [eog] * len(eeg))
    names = listing(cleaner.names[row] for row in eog)
    cleaner.note("EOG regression", "eog_regression", f"on {names}{how}")

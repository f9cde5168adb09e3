"""Short channels, which record the scalp and can be regressed out of the long ones."""

import numpy as np

from ._cleaner import Cleaner, Fault
from ._probe import colours_of, distances_of, is_short, locs_of


def separate_short(cleaner: Cleaner, had_short: bool) -> Cleaner | None:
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
            _note_no_short(cleaner, had_short)
        return None
    short = cleaner.copy_rows(rows)
    if settings.fnirs_short_regression:
        _regress_short(cleaner, rows)
    if not settings.fnirs_keep_short:
        fault = Fault("short_channel", "it is a short channel")
        cleaner.drop(dict.fromkeys(rows.tolist(), fault), "dropped channel")
    return short


def _note_no_short(cleaner: Cleaner, had_short: bool) -> None:
    item, skipped = "fnirs_short_regression", "Short-channel regression was skipped"
    if had_short:
        cleaner.warn(item, "short_channels_bad", f"{skipped}, because every short pair is bad.")
    else:
        limit = f"{cleaner.settings.fnirs_short_distance * 1e3:g} mm"
        cleaner.note(item, "no_short_channels", f"{skipped}: no pair is {limit} or less apart.")


def _regress_short(cleaner: Cleaner, short: np.ndarray) -> None:
    """Subtract from each long row its fit by the nearest short one (Scholkmann et al. 2014)."""
    # MNE-NIRS regresses both wavelengths on the short pair's first one, and fits on bad spans too.
    colours, locs, good = colours_of(cleaner), locs_of(cleaner), cleaner.good_samples()
    centres, names = (locs[:, 3:6] + locs[:, 6:9]) / 2, np.array(cleaner.names)
    scalps = cleaner.centred(cleaner.data[short], good)
    for row in np.setdiff1d(np.arange(len(names)), short):
        away = np.linalg.norm(centres[short] - centres[row], axis=1).round(6)
        # Take the nearest pair, then its nearest colour. Names settle ties, so order has no effect.
        scalp = scalps[np.lexsort((names[short], np.abs(colours[short] - colours[row]), away))[0]]
        if power := scalp[good] @ scalp[good]:
            cleaner.data[row] -= scalp[good] @ cleaner.data[row, good] / power * scalp
    detail = f"on the nearest pair of {cleaner.settings.fnirs_short_distance * 1e3:g} mm or less"
    cleaner.note("short-channel regression", "short_regression", detail)

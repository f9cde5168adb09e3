"""Events: the markers of each run, and the check that the user's markers are among them."""

import pandas as pd

from ..._trials import NAMES, listing
from ..events import (
    count_markers,
    is_bad,
    label_markers,
    lookalikes,
    read_events,
    read_markers,
    spellings,
)
from ..readers import Recording
from ._run import RunFiles
from ._settings import Settings

_MARKER_DOUBTS = ("hidden_pulses", "similar_marker")


def find_events(
    run: RunFiles, recordings: dict[str, Recording], settings: Settings
) -> dict[str, pd.DataFrame]:
    """Return the markers of each modality, from its event table or else from its recording."""
    return {
        side: _from_recording(run, side, recording)
        if run.tables.get(side) is None
        else _from_table(run, side, recording, settings)
        for side, recording in recordings.items()
    }


def _from_recording(run: RunFiles, side: str, recording: Recording) -> pd.DataFrame:
    return read_markers(
        recording.raw, lambda detail: run.note("warning", side, "markers", detail, "hidden_pulses")
    )


def _from_table(run: RunFiles, side: str, recording: Recording, settings: Settings) -> pd.DataFrame:
    table = read_events(run.tables[side], settings.wanted(side))
    untimed = table["onset"].isna()
    for name in label_markers(table[untimed], settings.events[side])["marker"]:
        detail = "its row in the table has no onset"
        run.note("dropped trial", side, f"marker {name}", detail, "no_onset")
    duration = recording.raw.n_times / recording.raw.info["sfreq"]
    if (table["onset"] > duration).sum() > max(1, len(table) / 2):
        raise ValueError(
            f"{run.title}: most onsets in {side}_events lie beyond the recording of "
            f"{duration:.1f} s (the last is {table['onset'].max():g}). They must be seconds "
            "from its first sample; head the column 'onset_ms' for milliseconds."
        )
    return table[~untimed]


def check_markers(runs: list[RunFiles], settings: Settings) -> None:
    """Refuse a marker that no run has, and log the unused ones that look like typing slips."""
    for side in runs[0].sources:
        wanted = settings.wanted(side)
        names = [run.markers[side]["marker"].unique() for run in runs]
        for run, own in zip(runs, names, strict=True):
            if slips := lookalikes(wanted, own):
                detail = f"{listing(map(repr, slips))} resembles a marker in events, but is unused"
                run.note("warning", side, "markers", detail, "similar_marker")
        unknown = [marker for marker in wanted if not any(spellings(marker, n) for n in names)]
        if unknown and not _placed_by_offset(runs, side):
            raise ValueError(_explain_unknown(runs, side, unknown))


def _placed_by_offset(runs: list[RunFiles], side: str) -> bool:
    """Tell whether one device has no markers, and offsets place the trials of the other."""
    marked = {name for run in runs for name, table in run.markers.items() if len(table)}
    return bool(marked) and side not in marked and all(run.offset is not None for run in runs)


def _explain_unknown(runs: list[RunFiles], side: str, unknown: list[str]) -> str:
    names = [name for run in runs for name in run.markers[side]["marker"]]
    fix = "Use one of these." if names else f"Give them in {side}_events."
    if not names and len(runs[0].sources) == 2:
        fix = f"Give them in {side}_events, or give offset, the fNIRS time at EEG time 0."
    if any(map(is_bad, unknown)):
        fix = "A name that starts with 'bad' or 'edge' marks unusable data: rename it."
    doubts = dict.fromkeys(
        f" Also, {entry.detail}."
        for run in runs
        for entry in run.log
        if entry.modality == side and entry.reason in _MARKER_DOUBTS
    )
    return (
        f"The {NAMES[side]} has no marker {listing(map(repr, unknown))}. Its markers, "
        f"with counts, are: {count_markers(names)}. {fix}{''.join(doubts)}"
    )

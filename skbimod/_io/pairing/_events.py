"""Events: the markers of each run, and the check that the user's markers are among them."""

import pandas as pd

from ..._trials import NAMES, listing
from ..events import count_markers, is_bad, lookalikes, read_events, read_markers, spellings
from ..readers import Recording
from ..sync import OTHER, Device, MarkerScheme
from ._run import RunFiles

_MARKER_DOUBTS = (
    "aux_unread",
    "hidden_pulses",
    "similar_marker",
    "markers_outside",
    "markers_ambiguous",
)


def find_events(run: RunFiles, recordings: dict[str, Recording], scheme: MarkerScheme) -> None:
    """Store the markers of each modality, from its event table or else from its recording."""
    for side, recording in recordings.items():
        markers = (
            None if run.tables.get(side) is None else _from_table(run, side, recording, scheme)
        )
        if markers is None:
            markers = _from_recording(run, side, recording)
        run.devices[side] = Device.of(recording.raw, markers)


def _from_recording(run: RunFiles, side: str, recording: Recording) -> pd.DataFrame:
    return read_markers(
        recording.raw, lambda detail: run.note("warning", side, "markers", detail, "hidden_pulses")
    )


def _from_table(
    run: RunFiles, side: str, recording: Recording, scheme: MarkerScheme
) -> pd.DataFrame | None:
    """Apply the bad spans of a table, and return its markers, or None if it has only bad spans."""
    table = read_events(
        run.tables[side],
        scheme.wanted(side),
        run.table_options,
        raw=recording.raw,
        warn=lambda detail: run.note("warning", side, "event table", detail, "table_clock"),
    )
    used = table["marker"].isin(list(scheme.meanings(side, table)))
    untimed = table["onset"].isna()
    if not table.attrs.pop("counts_samples"):
        table["onset"] = recording.raw_times(table["onset"])
    for row, name in table["marker"][used & table["onset"].isna()].items():
        why = "its row in the table has no onset" if untimed[row] else "no sample has its time"
        run.note("dropped trial", side, f"marker {name}", why, "no_onset")
    table = table.dropna(subset="onset")
    duration = recording.raw.n_times / recording.raw.info["sfreq"]
    if (table["onset"] > duration).sum() > max(1, len(table) / 2):
        in_bids = run.amend is not None
        options = (
            " For milliseconds, pass onset_unit='ms' or name the column 'onset_ms'. If the table's "
            "clock started earlier, pass onset_zero."
        )
        raise ValueError(
            f"{run.title}: most onsets in {'its events.tsv' if in_bids else f'{side}_events'} lie "
            f"beyond the recording of {duration:.1f} s (the last is {table['onset'].max():g}). "
            f"They must be seconds from its first sample.{'' if in_bids else options}"
        )
    bad = table["marker"].map(is_bad).astype(bool)
    if not bad.any():
        return table
    run.bad_rows[side] = table[bad]
    run.mark_bad_spans(side, recording)
    return None if bad.all() else table[~bad]


def check_markers(runs: list[RunFiles], scheme: MarkerScheme) -> MarkerScheme:
    """Refuse a marker that no run has, unless the other device can place its trials.

    Returns the scheme without such markers.
    """
    names = {
        side: [run.devices[side].markers["marker"].unique() for run in runs]
        for side in runs[0].sources
    }
    unknown = {}
    for side, of_runs in names.items():
        wanted = scheme.wanted(side)
        unknown[side] = [m for m in wanted if not any(spellings(m, own) for own in of_runs)]
        for run, own in zip(runs, of_runs, strict=True):
            if slips := lookalikes(wanted, own):
                detail = f"{listing(map(repr, slips))} resembles a marker in `events` but is unused"
                run.note("warning", side, "markers", detail, "similar_marker")
    reduced = scheme
    for side, markers in unknown.items():
        reduced = reduced.without(side, markers)
    lost = frozenset.intersection(*(reduced.unmarked(side) for side in names))
    for side, markers in unknown.items():
        if markers and (
            lost or len(names) == 1 or not _can_do_without(runs, side, markers, scheme)
        ):
            raise ValueError(_explain_unknown(runs, side, markers))
    if lost:
        side = next(iter(names))
        raise ValueError(
            f"The label {scheme.labels[min(lost)]!r} has no {NAMES[side]} marker in `events`, and "
            f"there is no {NAMES[OTHER[side]]} recording to place its trials."
        )
    return reduced


def _can_do_without(
    runs: list[RunFiles], side: str, unknown: list[str], scheme: MarkerScheme
) -> bool:
    """Tell whether absent markers are part of the design, and log it if they may be a slip."""
    labels = [label for label, own in scheme.events[side].items() if set(own) & set(unknown)]
    n_markers = sum(len(run.devices[side].markers) for run in runs)
    others = [run.devices[OTHER[side]].markers for run in runs]
    n_cues = sum(
        own["marker"].isin(list(scheme.meanings(OTHER[side], own))).sum() for own in others
    )
    # A start and an end pulse per run, or far fewer markers than the other device has trials.
    only_pulses = n_markers <= max(2 * len(runs), n_cues / 4)
    only_shifted = set(labels) <= set(scheme.shifts) and len(unknown) < len(scheme.wanted(side))
    if only_pulses or only_shifted:
        return True
    if any(run.offset is None for run in runs):
        return False
    detail = (
        f"The {NAMES[side]} has no marker {listing(map(repr, unknown))}, so the "
        f"{NAMES[OTHER[side]]} markers place those trials"
    )
    runs[0].note("warning", side, "markers", detail, "marker_on_one_device")
    return True


def _explain_unknown(runs: list[RunFiles], side: str, unknown: list[str]) -> str:
    names = [name for run in runs for name in run.devices[side].markers["marker"]]
    fix = "Use one of these."
    if not names:
        fix = f"List them in {side}_events. If each run has one class, pass `labels` instead."
    if len(set(names)) == 1 and len(runs[0].sources) == 2:
        fix = f"If it uses one marker for several classes, give each label {names[0]!r} there."
    if any(map(is_bad, unknown)):
        fix = "A name that starts with 'bad' or 'edge' marks unusable data, so rename it."
    doubts = dict.fromkeys(
        f" Also, {entry.detail.rstrip('.')}."
        for run in runs
        for entry in run.log
        if entry.modality == side and entry.reason in _MARKER_DOUBTS
    )
    return (
        f"The {NAMES[side]} has no marker {listing(map(repr, unknown))}. Its markers, "
        f"with counts, are: {count_markers(names)}. {fix}{''.join(doubts)}"
    )

"""Samples in a text table, as OpenBCI, Muse, Emotiv and the makers of fNIRS devices export them."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from ..._trials import listing, split_haemoglobin, standard_name
from .._marker_names import plain_name
from .._text import MARKER_HEADINGS, SECONDS, clean_cell, heading_key, read_number, split_unit
from ._amplitudes import QUANTITIES, typical_sd
from ._annotations import annotate
from ._channel_names import channels_named, is_input, kind_by_name, pair_of
from ._clock import rough_period
from ._options import HAEMOGLOBIN, KINDS, MOLAR, VOLTS, ReadOptions, ascii_unit
from ._pulses import AuxChannel, add_aux_markers, add_input_markers
from ._recording import RECIPE, Recording, RecordingError, check_size
from ._stamps import from_stamps
from ._text_table import Layout, find_layout, read_columns

_TIME = re.compile(
    r"((lsl|unix|date|elapsed|relative|original)_?)?time_?(s|stamps?(_.*)?|\d+_?hz)?|t|elapsed|"
)
_MARKER = re.compile(
    r"(eeg_)?(mark(er)?|event|evt|trig(ger)?|stim(ul(us|ation))?|annotation|element|label|task)s?"
    r"(_?\d+|_(channel|code|id|name|value|value_int|hardware))?"
)
_NUMBERED = re.compile(r"(eeg|exg|e|electrode|)[ _.-]*(ch|chan|channel|)[ _.-]*\d+", re.IGNORECASE)
_UNIT = re.compile(r"[\s_(\[]+([mun]?)(V|M|mol)([*·.x ]*[cm]m)?[)\]]?$")
_ARTINIS = re.compile(r"Rx(\d+) ?- ?Tx(\d+)(?![a-z\d])")
_CLOCK_TIME = r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)"
_RATES = {"eeg": (50, 50_000), "fnirs": (0.25, 500)}  # in Hz, the slowest and the fastest devices
_UNIX_TIME = (1e9, 4e9)  # seconds since 1970, for the years 2001 to 2096
_ROW = "row of the table"  # a channel that shows where each row went when gaps were filled


class _Column(NamedTuple):
    name: str
    kind: str  # a channel type, "time", "marker", "numbered" or "unknown"
    unit: str | None = None


def _describe(title: str, haemoglobin: str | None) -> _Column:
    """Tell what a heading means. ``haemoglobin`` is what numbered channels hold, if known."""
    stem, time_unit = split_unit(title)
    if title and time_unit != "samples" and _TIME.fullmatch(stem) and (stem or time_unit):
        return _Column(title, "time", time_unit)
    if _MARKER.fullmatch(key := heading_key(title)) or key in set(MARKER_HEADINGS) - {"value"}:
        return _Column(title, "marker")
    name, unit = ascii_unit(title), None
    if found := _UNIT.search(name):
        name, unit = name[: found.start()], found[1] + found[2][0].upper()
    place, kind = split_haemoglobin(name)
    if haemoglobin and _NUMBERED.fullmatch(name):
        place, kind = name, haemoglobin
    if kind in HAEMOGLOBIN and "(" not in place.partition(" ")[0]:  # not Hitachi's Probe1(Oxy)
        optodes = _ARTINIS.search(place)
        place = f"S{optodes[2]}_D{optodes[1]}" if optodes else pair_of(place) or place
        return _Column(f"{f'ch{place}' if place.isdigit() else place or 'ch'} {kind}", kind, unit)
    if kind:
        return _Column(title, "misc")
    name = re.sub(r"^(eeg\.|raw_(?=\w+\d))", "", name, flags=re.IGNORECASE)
    kind = "eeg" if standard_name(name) else kind_by_name(name)
    if kind is None and (_NUMBERED.fullmatch(name) or unit in VOLTS):
        return _Column(name, "numbered", unit)
    return _Column(name, "misc" if kind == "stim" or not name else kind or "unknown", unit)


def _describe_all(path: Path, layout: Layout) -> list[_Column]:
    """Describe the columns. Hitachi names the kind of haemoglobin once, and others in the path."""
    stated = (split_haemoglobin(text)[1] for text in (layout.titles[0], path.stem))
    haemoglobin = next((kind for kind in stated if kind), None)
    if re.search(r"(?<![a-z])hb(?![a-z])|total", path.stem, re.IGNORECASE):  # too vague
        haemoglobin = split_haemoglobin(layout.titles[0])[1]
    columns, seen = [], Counter[str]()
    for number, title in enumerate(layout.titles):
        name, kind, unit = _describe(title, haemoglobin)
        if kind in ("numbered", "unknown") and not layout.is_numeric(number):
            kind = "misc"
        seen[name] += 1
        if seen[name] > 1 or not name:
            place, _, rest = name.rpartition(" ") if kind in HAEMOGLOBIN else (name, "", "")
            name = f"{place or 'column'}-{seen[name]} {rest}".strip()
        columns.append(_Column(name, kind, unit))
    return columns


def holds_samples(path: Path) -> bool:
    """Tell a text table with one row per sample from one with a row per event."""
    try:
        layout = find_layout(path) if path.is_file() else None
    except ValueError:
        return False
    if layout is None or not layout.titles:  # MNE's events have three columns and no header
        return layout is not None and sum(map(layout.is_numeric, range(4))) > 3
    if any("onset" in heading_key(title) for title in layout.titles):
        return False
    columns = _describe_all(path, layout)
    kinds = {column.kind for n, column in enumerate(columns) if layout.is_numeric(n)}
    if kinds & {"eeg", "numbered", *HAEMOGLOBIN} or ("unknown" in kinds and layout.rate):
        return True
    clock = next((n for n, column in enumerate(columns) if column.kind == "time"), None)
    if clock is None or "unknown" not in kinds:
        return False
    # Events come at uneven times, or seconds apart.
    cells = [row[clock] for row in layout.examples if clock < len(row)]
    steps = np.diff([read_number(cell, layout.decimal) for cell in cells])
    step = np.median(steps) * SECONDS[columns[clock].unit or "s"] if len(steps) > 3 else np.inf
    return bool(step <= 1 / _RATES["eeg"][0])


def _clock_seconds(cells: pd.Series) -> np.ndarray:
    """Read times of day as seconds. The date is not needed, so its order does not matter."""
    parts = cells.str.extract(_CLOCK_TIME)
    hours, minutes, seconds = (parts[n].str.replace(",", ".").astype(float) for n in range(3))
    values = (hours.fillna(0) * 3600 + minutes * 60 + seconds).to_numpy()
    known = np.isfinite(values)
    values = values.copy()
    values[known] = np.unwrap(values[known], period=12 * 3600 if hours.notna().any() else 3600)
    return values


def _time_unit(times: np.ndarray, stated: float | None, modality: str) -> str | None:
    """Return the unit that makes the times dates, or gives the stated rate or a plausible one."""
    low, high = (stated / 2, stated * 2) if stated else _RATES[modality]
    units, period = ("s", "ms", "us"), rough_period(times)
    dates = (u for u in units if _UNIX_TIME[0] < times[0] * SECONDS[u] < _UNIX_TIME[1])
    fitting = (u for u in units if low <= 1 / (period * SECONDS[u]) <= high)
    return next(dates, None) or next(fitting, None if stated else "s")


def _steady(stamps: np.ndarray, stated: float | None) -> np.ndarray:
    """Undo the rounding of printed times, if they keep to the stated rate or to a round one."""
    count = np.arange(len(stamps))
    measured = 1 / np.polyfit(count, stamps, 1)[0]
    for rate in filter(None, (stated, round(measured), round(measured, 4))):
        if np.ptp(stamps - count / rate) < 1 / rate:
            return count / rate
    return stamps


def _time_stamps(
    path: Path, times: pd.Series | None, unit: str | None, stated: float | None, modality: str
) -> tuple[np.ndarray | None, str | None]:
    """Return seconds since the first sample, or None, and a doubt about their unit, or None."""
    if times is None or times.nunique() < 2:
        return None, None
    if times.isna().any():
        raise RecordingError(f"{path}, line {times.isna().idxmax()}: the sample has no time.")
    values, doubt = times.to_numpy(), None
    if rough_period(values) <= 0:  # a spreadsheet has rounded them
        return None, None
    if unit is None:
        if (unit := _time_unit(values, stated, modality)) is None:
            return None, None
        if unit != "s" and not stated and values[0] < _UNIX_TIME[0]:
            doubt = f"the times were read in {unit}, because only that gives a plausible rate"
    return _steady((values - values[0]) * SECONDS[unit], stated), doubt


def _events(cells: pd.Series, decimal: str) -> list[tuple[int, int, str]]:
    """Return the first row, the row after the last and the name of each marker in a column."""
    names = {}
    for cell in cells.unique():
        number = read_number(cell, decimal)
        names[cell] = plain_name(clean_cell(cell) if np.isnan(number) else f"{number:.15g}")
    words = cells.map(names).to_numpy(object)
    is_empty = np.isin(words, ["", "n/a", "nan", "NaN", "NA", "."])
    # Zero means no marker, unless the column has empty cells for that.
    idle = is_empty if is_empty.mean() > 0.5 else is_empty | (words == "0")
    starts = np.flatnonzero(np.r_[True, words[1:] != words[:-1]])
    spans = zip(starts, [*starts[1:], len(words)], strict=True)
    return [(start, stop, words[start]) for start, stop in spans if not idle[start]]


def _add_markers(
    recording: Recording, columns: dict[str, pd.Series], lines: np.ndarray, decimal: str
) -> None:
    """Annotate the markers. ``lines`` gives the line of the file from which each sample came."""
    sfreq, found, noisy = recording.raw.info["sfreq"], {}, []
    for title, cells in columns.items():
        events = _events(cells, decimal)
        if len(events) > max(len(cells) / 2, 20):  # a voltage, and not codes
            values = np.array([read_number(cell, decimal) for cell in cells[lines]])
            noisy.append(AuxChannel(title, values, recording.raw.times))
        else:
            found[title] = events
    users = Counter(name for events in found.values() for name in {event[2] for event in events})
    markers = []
    for title, events in found.items():
        samples = np.searchsorted(lines, np.r_[columns[title].index, np.inf])
        for start, stop, name in events:
            first, n_held = min(samples[start], len(lines) - 1), samples[stop] - samples[start]
            duration = n_held / sfreq if stop - start > 1 else 0.0
            markers.append(
                (first / sfreq, duration, f"{title}/{name}" if users[name] > 1 else name)
            )
    annotate(recording, markers)
    add_aux_markers(recording, noisy, annotate)


def _set_units(recording: Recording, columns: list[_Column]) -> None:
    """Scale to SI units. Where no heading states a unit, take the one that fits the values best."""
    raw, scales = recording.raw, {}
    for quantity in QUANTITIES.values():
        own = [c for c in columns if c.kind in quantity.kinds + quantity.companions]
        usual = next((c.unit for c in own if c.unit in quantity.units), None)
        if own and usual is None:
            # Nobody exports nanovolts, but a loose electrode has millivolts of noise.
            units = [unit for unit in quantity.units if unit[0] != "n"]
            spread = typical_sd(raw, quantity.kinds) or 1
            usual = quantity.closest_unit(spread, units)
            detail = f"the table states no unit; the {quantity.name} values fit {usual} best"
            recording.note("step", "amplitude unit", detail, "amplitude_unit_inferred")
        scales |= {c.name: (VOLTS | MOLAR)[c.unit or str(usual)] for c in own}
    factors = np.array([scales.get(name, 1.0) for name in raw.ch_names])[:, None]
    raw.apply_function(lambda data: data * factors, "all", channel_wise=False, verbose="error")
    recording.scales = scales


def _choose_signals(
    columns: list[_Column], modality: str | None, options: ReadOptions
) -> list[_Column]:
    """Settle the types. Columns of unknown meaning are EEG only if no heading names a signal."""
    kinds = {column.kind for column in columns}
    named = bool(kinds & set(HAEMOGLOBIN)) or modality == "fnirs"
    guesses = {
        "numbered": "misc" if named and "eeg" not in kinds else "eeg",
        "unknown": "misc" if named or kinds & {"eeg", "numbered"} else "eeg",
    }
    names = [column.name for column in columns if column.kind not in ("time", "marker")]
    given = {
        own: kind
        for name, kind in (options.channel_types or {}).items()
        for own in channels_named(name, names)
        if kind != "stim"  # its pulses are read when the given types are applied
    }
    return [c._replace(kind=given.get(c.name) or guesses.get(c.kind, c.kind)) for c in columns]


def _not_samples(path: Path, problem: str) -> RecordingError:
    return RecordingError(
        f"{path} is text, but {problem}. A table of samples needs a header with the names of its "
        "channels, and either a column 'time' or a line such as '# sampling rate: 250' above it. "
        f"Pass a table of markers as eeg_events or fnirs_events. {RECIPE}"
    )


def read_text_samples(path: Path, modality: str | None, options: ReadOptions) -> Recording:
    """Read a table with one row per sample, with the markers in its columns."""
    if (layout := find_layout(path)) is None or not layout.titles:
        raise _not_samples(path, "it has no header" if layout else "it has no table of numbers")
    described = _describe_all(path, layout)
    columns = _choose_signals(described, modality, options)
    by_kind = {
        side: [n for n, column in enumerate(columns) if column.kind in kinds]
        for side, kinds in {**KINDS, "time": ["time"], "marker": ["marker"]}.items()
    }
    side = modality if modality and by_kind[modality] else "eeg" if by_kind["eeg"] else "fnirs"
    if not (signals := by_kind[side]) or any("onset" in heading_key(t) for t in layout.titles):
        raise _not_samples(
            path,
            f"none of its columns ({listing(layout.titles)}) is named as EEG or haemoglobin. Name "
            "them as in 'C3' or 'S1_D1 hbo', or give their types in channel_types",
        )
    clock = min(by_kind["time"], key=lambda n: not layout.is_numeric(n), default=None)
    texts = by_kind["marker"] + [n for n in by_kind["time"] if not layout.is_numeric(n)]
    table = read_columns(path, layout, signals, texts)
    samples = table[table[signals].notna().any(axis=1)]  # other rows only hold a marker
    times, unit = None, None
    if clock is not None:
        times, unit = samples[clock], columns[clock].unit
        if clock in texts:
            times, unit = pd.Series(_clock_seconds(times), times.index), "s"
        if times.notna().any():  # a total below the table has no time
            samples, times = (own.loc[: times.last_valid_index()] for own in (samples, times))
    check_size(path, len(signals), len(samples))
    stamps, doubt = _time_stamps(path, times, unit, layout.rate, side)
    if stamps is None:
        if not layout.rate:
            raise _not_samples(path, "it has no times that advance, and states no rate")
        stamps = np.arange(len(samples)) / layout.rate

    kept = [n for n, c in enumerate(columns) if c.kind not in ("time", "marker")]
    kept = [n for n in kept if columns[n].kind != "misc" or samples[n].notna().any()]
    channels = [columns[n] for n in kept]
    info = mne.create_info(
        [c.name for c in channels] + [_ROW], 1, [c.kind for c in channels] + ["misc"]
    )
    data = np.vstack([samples[kept].to_numpy(float).T, samples.index])
    recording = from_stamps(path, data, stamps, info, [])
    raw = recording.raw
    lines = raw.get_data([len(kept)])[0].astype(int)
    raw.drop_channels([_ROW])

    sfreq = raw.info["sfreq"]
    if side == "eeg" and sfreq < _RATES["eeg"][0]:
        raise RecordingError(
            f"{path} has {sfreq:.3g} rows per second, which is too few for EEG. Record every "
            "sample (in Mind Monitor, set the recording interval to Constant). If the columns "
            f"hold haemoglobin, name them as in 'S1_D1 hbo'. {RECIPE}"
        )
    if doubt:
        recording.note("warning", "time unit", f"{doubt} ({sfreq:.4g} Hz)", "time_unit_inferred")
    if layout.rate and abs(layout.rate / sfreq - 1) > 0.01:
        detail = f"the header says {layout.rate:.4g} Hz, but the times were used: {sfreq:.4g} Hz"
        recording.note("warning", "rate", detail, "rate_from_stamps")
    for number in kept:
        if columns[number].kind == "misc" and described[number].kind != "misc":
            detail = "taken as misc, because the heading names no electrode or haemoglobin"
            recording.note("step", columns[number].name, detail, "type_by_name")
    _set_units(recording, channels)
    _add_markers(
        recording, {columns[n].name: table[n] for n in by_kind["marker"]}, lines, layout.decimal
    )
    inputs = [
        c.name for c in channels if is_input(c.name) and c.name not in (options.channel_types or ())
    ]
    add_input_markers(recording, inputs)
    return recording

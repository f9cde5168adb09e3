"""Samples in a text table, as OpenBCI, Muse, Emotiv and the makers of fNIRS devices export them."""

import re
from collections import Counter
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from ..._trials import Window, listing
from .._marker_names import plain_name
from .._text import SECONDS, clean_cell, heading_key, read_number
from ._amplitudes import QUANTITIES, typical_sd
from ._annotations import annotate
from ._channel_names import is_input
from ._clock import check_rate, rough_period
from ._options import KINDS, MOLAR, VOLTS, ReadOptions
from ._pulses import AuxChannel, add_aux_markers, add_input_markers
from ._recording import RECIPE, Recording, RecordingError, check_size
from ._stamps import from_stamps
from ._text_columns import RATES, Column, describe_columns, lists_events, settle_types
from ._text_table import Layout, find_layout, read_columns

_CLOCK_TIME = r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+|:\d{3,})?)"
_UNIX_TIME = (1e9, 4e9)  # seconds since 1970, for the years 2001 to 2096
# Unnamed columns with times 0.1 apart are more likely fNIRS at 10 Hz than EEG at 10,000 Hz.
_RATES_OF_UNNAMED = (RATES["eeg"][0], 1050)  # 1,024 Hz is common
_SEVERAL_CODES = re.compile(r"\d{3,}(:\d{3,})+")  # as OpenViBE lists those of one sample
_NO_MARKER = ("", "n/a", "nan", "NaN", "NA", ".", "-")
_NAME_THEM = (
    "Name haemoglobin as in 'S1_D1 hbo'. Light needs the positions of the optodes, so export it "
    "as SNIRF."
)


def _not_samples(path: Path, problem: str) -> RecordingError:
    return RecordingError(
        f"{path} is text, but {problem}. A table of samples needs a header with the names of its "
        "channels, and either a column 'time' or a line such as '# sampling rate: 250' above it. "
        f"Pass a table of markers as eeg_events or fnirs_events. {RECIPE}"
    )


def _clock_seconds(cells: pd.Series) -> np.ndarray:
    """Read times of day as seconds. The date is not needed, so its order does not matter."""
    parts = cells.str.extract(_CLOCK_TIME)
    hours, minutes, seconds = (
        parts[n].replace("[,:]", ".", regex=True).astype(float) for n in range(3)
    )
    values = np.array(hours.fillna(0) * 3600 + minutes * 60 + seconds)
    known = np.isfinite(values)
    # The clock may show 12 hours, and Excel shows only the minutes and seconds.
    values[known] = np.unwrap(values[known], period=12 * 3600 if hours.notna().any() else 3600)
    return values


def _time_unit(times: np.ndarray, stated: float | None, usual: Window) -> str | None:
    """Return the unit that makes the times dates, or gives the stated rate or a plausible one."""
    low, high = (stated / 2, stated * 2) if stated else usual
    units, period = ("s", "ms", "us", "ns"), rough_period(times)
    dates = (u for u in units if _UNIX_TIME[0] < times[0] * SECONDS[u] < _UNIX_TIME[1])
    fitting = (u for u in units if low <= 1 / (period * SECONDS[u]) <= high)
    return next(dates, None) or next(fitting, None if stated else "s")


def _steady(stamps: np.ndarray, stated: float | None) -> np.ndarray:
    """Undo the rounding of printed times, if they keep to the stated rate or to a round one."""
    count = np.arange(len(stamps))
    measured = 1 / np.polyfit(count, stamps, 1)[0]
    steps = np.diff(stamps)
    tick = np.median(steps[steps > 0]) if (steps == 0).mean() > 0.1 else 0  # of a coarse clock
    for rate in filter(None, (stated, round(measured), round(measured, 4))):
        if np.ptp(stamps - count / rate) < tick + 0.9 / rate:  # a lost sample exceeds this
            return count / rate
    return stamps


def _time_stamps(
    path: Path, times: pd.Series, unit: str | None, stated: float | None, usual: Window
) -> tuple[np.ndarray, str | None]:
    """Return each sample's seconds since the first, and the unit of the times if it is a guess."""
    values, is_timed = times.to_numpy(), np.isfinite(times)
    if is_timed.any() and not is_timed.all():
        raise RecordingError(f"{path}, line {is_timed.idxmin()}: the sample has no readable time.")
    # A spreadsheet may have rounded all the times to one value.
    advance = is_timed.all() and rough_period(values) > 0
    if not (advance and (found := unit or _time_unit(values, stated, usual))):
        if not stated:
            raise _not_samples(path, "it has no times that advance, and states no single rate")
        return np.arange(len(times)) / stated, None
    is_guess = not (unit or stated or found == "s" or values[0] > _UNIX_TIME[0])
    return _steady((values - values[0]) * SECONDS[found], stated), found if is_guess else None


def _events(title: str, cells: pd.Series, decimal: str) -> list[tuple[int, int, str]]:
    """Return the first row, the row after the last and the name of each marker in a column."""
    names = {}
    for cell in cells.unique():
        number = read_number(cell, decimal)
        names[cell] = plain_name(clean_cell(cell) if np.isnan(number) else f"{number:.15g}")
    words = cells.map(names).to_numpy(object)
    is_empty = np.isin(words, _NO_MARKER)
    # Zero means no marker, unless the column has empty cells for that, or gives each row a class.
    counts_zero = is_empty.mean() > 0.5 or heading_key(title) in ("class", "condition", "label")
    idle = is_empty if counts_zero else is_empty | (words == "0")
    starts = np.flatnonzero(np.r_[True, words[1:] != words[:-1]]).tolist()
    spans = zip(starts, [*starts[1:], len(words)], strict=True)
    return [
        (start, stop, name)
        for start, stop in spans
        if not idle[start]
        for name in (
            words[start].split(":") if _SEVERAL_CODES.fullmatch(words[start]) else [words[start]]
        )
    ]


def _add_markers(
    recording: Recording, columns: dict[str, pd.Series], lines: np.ndarray, decimal: str
) -> None:
    """Annotate the markers. ``lines`` gives the line of the file from which each sample came."""
    sfreq, found, noisy = recording.raw.info["sfreq"], {}, []
    for title, cells in columns.items():
        events = _events(title, cells, decimal)
        if len(events) > max(len(cells) / 2, 20):  # a voltage, and not codes
            values = np.array([read_number(cell, decimal) for cell in cells[lines]])
            noisy.append(AuxChannel(title, values, recording.raw.times))
        else:
            found[title] = events
    users = Counter(name for events in found.values() for name in {event[2] for event in events})
    markers = []
    for title, events in found.items():
        samples = np.searchsorted(lines, np.append(columns[title].index, np.inf))
        for start, stop, name in events:
            first, n_held = min(samples[start], len(lines) - 1), samples[stop] - samples[start]
            duration = n_held / sfreq if stop - start > 1 else 0.0
            markers.append(
                (first / sfreq, duration, f"{title}/{name}" if users[name] > 1 else name)
            )
    annotate(recording, markers)
    add_aux_markers(recording, noisy, annotate)


def _set_units(recording: Recording, columns: list[Column], options: ReadOptions) -> None:
    """Scale to SI units. Where no heading states a unit, take the one that fits the values best."""
    raw, scales = recording.raw, dict[str, float]()
    for modality, quantity in QUANTITIES.items():
        own = [c for c in columns if c.kind in quantity.kinds + quantity.companions]
        usual = next((c.unit for c in own if c.unit in quantity.units), None)
        if own and usual is None:
            # Nobody exports nanovolts, but a loose electrode has millivolts of noise.
            units = [unit for unit in quantity.units if unit[0] != "n"]
            spread = typical_sd(raw, quantity.kinds) or 1
            usual = quantity.closest_unit(spread, units)
            detail = f"the table states no unit; the {quantity.name} values fit {usual} best"
            # Runs of one person differ by less than this factor, and must all get the same unit.
            close = {quantity.closest_unit(spread * factor, units) for factor in (1 / 3, 3)}
            if is_doubtful := len(close) > 1 and not getattr(options, f"{modality}_unit"):
                detail += f", but could be in {' or '.join(sorted(close))}. Pass {modality}_unit"
            kind = "warning" if is_doubtful else "step"
            recording.note(kind, "amplitude unit", detail, "amplitude_unit_inferred")
        scales |= {c.name: (VOLTS | MOLAR)[c.unit or str(usual)] for c in own}
    factors = np.array([scales.get(name, 1.0) for name in raw.ch_names])[:, None]
    raw.apply_function(lambda data: data * factors, "all", channel_wise=False, verbose="error")
    recording.scales = scales


def _numbers_of(columns: list[Column], *kinds: str) -> list[int]:
    return [number for number, column in enumerate(columns) if column.kind in kinds]


def _read_rows(
    path: Path, layout: Layout, columns: list[Column], signals: list[int]
) -> tuple[pd.DataFrame, pd.Series, str | None]:
    """Return the table, the times of those rows that are samples, and their unit if it is known."""
    clocks = sorted(_numbers_of(columns, "time"), key=lambda number: not layout.is_numeric(number))
    texts = _numbers_of(columns, "marker") + [n for n in clocks[:1] if not layout.is_numeric(n)]
    table = read_columns(path, layout, signals, texts)
    lines = table.index[table[signals].notna().any(axis=1)]  # other rows only hold a marker
    if not clocks:
        return table, pd.Series(np.nan, lines), None
    times, unit = table.loc[lines, clocks[0]], columns[clocks[0]].unit
    if clocks[0] in texts:
        times, unit = pd.Series(_clock_seconds(times), lines), "s"
    return table, times.loc[: times.last_valid_index()], unit  # a total below has no time


def _place_samples(
    path: Path, samples: pd.DataFrame, channels: list[Column], stamps: np.ndarray
) -> tuple[Recording, np.ndarray]:
    """Build the recording, and return the line of the file from which each of its samples came."""
    names, kinds, _ = zip(*channels, Column("line of the file", "misc"), strict=True)
    data = np.vstack([samples.to_numpy(float).T, samples.index])
    recording = from_stamps(path, data, stamps, mne.create_info(list(names), 1, list(kinds)), [])
    lines = recording.raw.get_data([len(channels)])[0].astype(int)
    recording.raw.drop_channels(names[-1])
    return recording, lines


def read_text_samples(path: Path, modality: str | None, options: ReadOptions) -> Recording:
    """Read a table with one row per sample, with the markers in its columns."""
    if (layout := find_layout(path)) is None or not layout.titles:
        raise _not_samples(path, "it has no header" if layout else "it has no table of numbers")
    if lists_events(layout):
        raise _not_samples(path, "it lists the onsets of events")
    described = describe_columns(path, layout)
    columns = settle_types(described, modality, options)
    if not (held := [side for side in KINDS if _numbers_of(columns, *KINDS[side])]):
        raise RecordingError(
            f"No column of {path} is named as EEG or haemoglobin: {listing(layout.titles)}. Give "
            f"their types in channel_types, or rename them. {_NAME_THEM}"
        )
    side = modality if modality in held else held[0]
    signals = _numbers_of(columns, *KINDS[side])
    table, times, unit = _read_rows(path, layout, columns, signals)
    check_size(path, len(signals), len(times))
    is_known = modality or options.channel_types or _numbers_of(described, *KINDS[side])
    usual = RATES[side] if is_known else _RATES_OF_UNNAMED
    stamps, guess = _time_stamps(path, times, unit, layout.rate, usual)

    empty = {number for number in _numbers_of(columns, "misc") if table[number].isna().all()}
    kept = sorted(set(range(len(columns))) - empty - {*_numbers_of(columns, "time", "marker")})
    channels = [columns[number] for number in kept]
    recording, lines = _place_samples(path, table.loc[times.index, kept], channels, stamps)
    sfreq = recording.raw.info["sfreq"]
    if side == "eeg" and sfreq < RATES["eeg"][0]:
        raise RecordingError(
            f"{path} has {sfreq:.3g} rows per second, which is too few for EEG. If that is wrong, "
            "correct its rate or the unit of its times, as in 'time (ms)'. Otherwise record every "
            f"sample (in Mind Monitor, set the recording interval to Constant). {_NAME_THEM}"
        )
    if guess:
        detail = (
            f"the times were read in {guess}, as only that gives a plausible rate ({sfreq:.4g} Hz)"
        )
        recording.note("warning", "time unit", detail, "time_unit_inferred")
    if layout.rate:
        check_rate(recording, layout.rate)
    for number in kept:
        if columns[number].kind == "misc" != described[number].kind:
            detail = "taken as misc, because the heading names no electrode or haemoglobin"
            recording.note("step", columns[number].name, detail, "type_by_name")
    _set_units(recording, channels, options)
    markers = {
        columns[number].name: table.loc[: lines[-1], number]
        for number in _numbers_of(columns, "marker")
    }
    _add_markers(recording, markers, lines, layout.decimal)
    inputs = [c.name for c in channels if c.kind == "misc" and is_input(c.name)]
    add_input_markers(
        recording, [name for name in inputs if name not in (options.channel_types or ())]
    )
    return recording

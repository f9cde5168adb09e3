"""Concatenation of signals and of their metadata, and the resampling that it may need."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.signal import CZT

from ._channels import NAMES, Channels
from ._log import LogEntry, listing
from ._signals import Signals

# Two runs of one device can state slightly different rates; this much moves no sample.
_MAX_SHIFT_SAMPLES = 0.25


def _joined_channels(parts: Sequence[Signals], join: str, log: list[LogEntry]) -> Channels:
    modality = parts[0].modality
    known: dict[str, tuple[str, np.ndarray]] = {}
    for part in parts:
        for name, kind, loc in zip(part.ch_names, part.ch_types, part._channels.locs, strict=True):
            known.setdefault(name, (kind, loc))
    shared = set(known).intersection(*(part.ch_names for part in parts))
    partial = [name for name in known if name not in shared]
    if partial and (join == "exact" or (join == "inner" and not shared)):
        raise ValueError(
            f"Not all parts have {NAMES[modality]} channel {listing(partial)}. Pass join='inner' "
            "to keep the channels they share, or join='outer' to keep all and impute later."
        )
    if join == "inner":
        why = "absent from some of the concatenated trials"
        log += [
            LogEntry("dropped channel", modality, name, why, reason="not_in_all_parts")
            for name in partial
        ]
        known = {name: known[name] for name in known if name in shared}
    types, locs = zip(*known.values(), strict=True)
    return Channels(modality, tuple(known), types, np.array(locs))


def same_times(first: Signals, other: Signals) -> bool:
    """Return whether two sets of trials have their samples at the same times."""
    shift = max(abs(other.tmin - first.tmin), abs(other.tstop - first.tstop)) * first.sfreq
    return other._n_times == first._n_times and shift <= _MAX_SHIFT_SAMPLES


def resample(data: np.ndarray, first: float, step: float, n_new: int) -> np.ndarray:
    """Read the last axis at ``first + step * arange(n_new)``, counted in samples.

    The Fourier method keeps all that is below both Nyquist frequencies, and nothing else. It would
    ring where the two ends differ, so the line between them is taken out first.
    """
    n_old = data.shape[-1]
    slope = (data[..., -1:] - data[..., :1]) / max(n_old - 1, 1)
    n_kept = math.ceil(n_old / max(step, 1) / 2 - 1e-6)
    spectrum = np.fft.rfft(data - slope * np.arange(n_old), norm="forward")[..., :n_kept]
    # The chirp z-transform sums a Fourier series at evenly spaced times of any step and start.
    turn = 2j * np.pi / n_old
    series = CZT(n_kept, n_new, w=np.exp(turn * step), a=np.exp(-turn * first))(spectrum).real
    line = slope * (first + step * np.arange(n_new))
    return (2 * series - spectrum[..., :1].real + line).astype(data.dtype)


def join_signals(parts: Sequence[Signals], join: str, log: list[LogEntry]) -> Signals:
    """Stack trials, aligning channels by name."""
    first = parts[0]
    for part in parts:
        if not same_times(first, part):
            raise ValueError(
                f"Cannot concatenate {first._summary()} ({first._n_times} samples) with "
                f"{part._summary()} ({part._n_times} samples). Use Resample and Crop to match "
                "them first."
            )
    channels = _joined_channels(parts, join, log)
    layouts = {(p._windowed, p._buffer.shape[2], p._buffer_tmin) for p in parts}
    if not (first._windowed and len(layouts) == 1):
        sources = [(part, np.arange(len(part)), np.zeros_like(part._starts)) for part in parts]
    else:  # keep the windows as views of their trials
        parts = [part._compact() for part in parts]
        sources = [(part.replace(part._buffer), part._rows, part._starts) for part in parts]

    offsets = np.cumsum([0] + [len(source) for source, _, _ in sources])
    buffer = np.empty(
        (offsets[-1], len(channels.names), sources[0][0]._n_times),
        dtype=np.result_type(*(part._buffer.dtype for part in parts)),
    )
    for (source, _, _), offset in zip(sources, offsets, strict=False):
        names = [name for name in channels.names if name in source._channels.names]
        target = buffer[offset : offset + len(source)]
        if len(names) < len(channels.names):
            target[:] = np.nan
        target[:, channels.find(names)] = source.pick(names).data
    windowed = first._windowed and len(layouts) == 1
    joined = Signals(buffer, first.sfreq, first._buffer_tmin if windowed else first.tmin, channels)
    return joined._view(
        tmin=first.tmin,
        _n_times=first._n_times,
        _windowed=windowed,
        _rows=np.concatenate([s[1] + offset for s, offset in zip(sources, offsets, strict=False)]),
        _starts=np.concatenate([starts for _, _, starts in sources]),
    )


def _warn_of_shared_runs(tables: Sequence[pd.DataFrame], sources: Sequence[int]) -> None:
    """Warn if separate recordings claim the same stretch of the same run."""
    joined = pd.concat(tables, keys=sources, names=["source"]).reset_index("source")
    if "onset" not in joined:
        return
    runs = [name for name in ("subject", "session", "run") if name in joined]
    spans = joined.groupby([*runs, "source"], dropna=False)["onset"].agg(["min", "max"])
    for _, run in spans.groupby(runs, dropna=False) if runs else [(None, spans)]:
        starts, stops = run.sort_values("min").to_numpy().T
        if (starts[1:] <= stops[:-1]).any():
            warnings.warn(
                "Several parts have the same run and onsets, so splitters will take them for one "
                "recording. Set X.metadata['run'], 'session' or 'subject' on each part first.",
                stacklevel=4,
            )
            return


def join_metadata(tables: Sequence[pd.DataFrame], parts: Sequence[Signals]) -> pd.DataFrame:
    """Stack metadata, numbering the trials afresh if two parts use one number for two trials."""
    joined = pd.concat(tables, ignore_index=True)
    sources = [id(part._buffer) for part in parts]
    if len(set(sources)) > 1:
        _warn_of_shared_runs(tables, sources)
    elif "window" in joined:  # windows of one set of trials
        return joined
    counts = [table["trial"].nunique() for table in tables]
    if joined["trial"].nunique() < sum(counts):
        offsets = np.cumsum([0, *counts[:-1]])
        codes = [pd.factorize(table["trial"])[0] for table in tables]
        joined["trial"] = np.concatenate([c + o for c, o in zip(codes, offsets, strict=True)])
    return joined


def join_quality(tables: Sequence[pd.DataFrame], metadata: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Stack quality tables, taking a subject, session or run that they lack from the metadata."""
    named = []
    for table, trials in zip(tables, metadata, strict=True):
        units = {
            unit: trials[unit].iloc[0]
            for unit in ("subject", "session", "run")
            if unit in trials and trials[unit].nunique() == 1
            if unit not in table or table[unit].isna().all()
        }
        if len(table):
            named.append(table.assign(**units))
    return pd.concat(named).drop_duplicates(ignore_index=True) if named else tables[0]


def with_labels(metadata: pd.DataFrame, labels: np.ndarray) -> pd.DataFrame:
    """Update the column ``label``, if there is one, so that it cannot contradict ``y``."""
    return metadata.assign(label=labels) if "label" in metadata else metadata


def with_unique_trials(table: pd.DataFrame) -> pd.DataFrame:
    """Renumber the trials if one number names trials of several runs or blocks."""
    columns = [n for n in ("subject", "session", "task", "run", "block", "trial") if n in table]
    groups = table.groupby(columns, sort=False, dropna=False, observed=True)
    if groups.ngroups == table["trial"].nunique():
        return table
    return table.assign(trial=groups.ngroup(), given_trial=table["trial"])

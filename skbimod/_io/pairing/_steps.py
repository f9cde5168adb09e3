"""The way from files to trials: read, events, sync, clean, cut, join."""

from ..._cleaning import Cleaned, clean_eeg, clean_fnirs, retake_average
from ..._trials import NAMES, PairedTrials, listing
from ..readers import Recording, check_channel_names, check_units, standard_names
from ._crosstalk import check_crosstalk
from ._cut import cut_run
from ._events import check_markers, find_events
from ._grid import SAME_RATE
from ._join import describe_trials, join_runs
from ._run import RunFiles, Settings
from ._schedule import schedule_runs

_CLEAN = {"eeg": clean_eeg, "fnirs": clean_fnirs}
_SMALL_RECORDING = 2**20  # values, or 8 MB


def make_trials(runs: list[RunFiles], settings: Settings) -> PairedTrials:
    """Turn the runs of one person into trials, after ``read_runs`` has found their markers.

    Every run is read and synchronised before any is cleaned, so that a mistake in the markers
    is reported before the slow work starts.
    """
    scheme = check_markers(runs, settings.scheme)
    schedules = schedule_runs(runs, scheme, settings)
    parts = []
    for run, trials in zip(runs, describe_trials(runs, schedules), strict=True):
        with run.named_in_errors():
            cleaned = clean(run, settings)
            parts.append(cut_run(run, cleaned, trials, settings))
    X = join_runs(parts)
    if (X.log["reason"] == "not_in_all_runs").any():
        X = retake_average(X)
    return check_crosstalk(X, settings.read_options)


def read_runs(runs: list[RunFiles], settings: Settings) -> None:
    """Find the markers and the rates of the runs, which may be those of several people."""
    for run in runs:
        find_events(run, read(run, settings, keep_samples=len(runs) == 1), settings.scheme)
    # A decoder's options name the channels of its training, of which a new run may lack some.
    if not (settings.preprocessing.eeg_channels or settings.preprocessing.fnirs_channels):
        check_channel_names(settings.read_options, settings.channel_names)


def choose_rates(runs: list[RunFiles], settings: Settings) -> None:
    """Take the lowest rate if the runs differ, as only its bands were recorded in all of them."""
    for side, first in runs[0].sfreqs.items():
        rates = sorted({run.sfreqs[side] for run in runs})
        if any(abs(rate / first - 1) > SAME_RATE for rate in rates):
            settings.lowest_rates[side] = rates[0]
            detail = (
                f"The {NAMES[side]} was recorded at {listing(f'{rate:.6g}' for rate in rates)} Hz, "
                "so all trials were resampled to the lowest rate"
            )
            runs[0].note("warning", side, "rate", detail, "rates_differ")


def read(run: RunFiles, settings: Settings, *, keep_samples: bool) -> dict[str, Recording]:
    """Open the recordings of a run.

    Unless ``keep_samples`` is set, a large file that was loaded whole is opened again for
    cleaning, so that only one run is in memory at a time.
    """
    recordings = {}
    for side, source in run.sources.items():
        recording = recordings[side] = run.open(side, settings.read_options)
        check_units(recording, settings.read_options)
        run.sfreqs[side] = recording.raw.info["sfreq"]
        person = recording.raw.info["subject_info"] or {}
        run.simulated |= person.get("his_id") == "Simulated"
        run.log += [entry._replace(modality=side) for entry in recording.log]
        settings.channel_names += recording.stored_names
        is_small = len(recording.raw.ch_names) * recording.raw.n_times <= _SMALL_RECORDING
        if keep_samples or is_small or recording.raw is source or not recording.raw.preload:
            run.opened[side] = recording
    if run.offset is None and run.one_clock:
        run.offset = recordings["eeg"].start - recordings["fnirs"].start
    return recordings


def clean(run: RunFiles, settings: Settings) -> dict[str, Cleaned]:
    """Preprocess each recording of a run."""
    cleaned = {}
    for side in run.sources:
        recording = run.opened.pop(side, None) or run.open(side, settings.read_options)
        cleaned[side] = _CLEAN[side](recording.raw, settings.preprocessing)
        run.log += cleaned[side].log
    if "eeg" in cleaned:
        _standardise_names(cleaned["eeg"])
    return cleaned


def _standardise_names(eeg: Cleaned) -> None:
    """Give electrodes their 10-5 spelling, in place, so that runs can be aligned by name."""
    for raw in (eeg.raw, *eeg.auxiliary.values()):
        raw.rename_channels(standard_names(raw.ch_names), verbose="error")
    names = standard_names(eeg.quality["channel"].tolist())
    eeg.quality["channel"] = [names.get(name, name) for name in eeg.quality["channel"]]

"""``LiveDecoder``."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._adaptation import Decisions, classify, find_model, inputs_of, options_for
from .._cleaning import as_preprocessing
from .._fusion import load_model
from .._io.pairing import Settings
from .._io.readers import check_units, distance_problem, open_recording
from .._transformers import Resample, remembering
from .._trials import NAMES, LogEntry, PairedTrials, Signals, same_rate, sliding_windows
from ._schedule import Schedule, Trial, Triggers
from ._signal import Cut, Loss, Signal

_HISTORY = 60.0  # seconds of samples that are kept for late markers, beyond a trial's span
_UNPOLLED = 600.0  # seconds of samples that are kept at most
# Seconds. Devices deliver far more often; without a clock, a long chunk may still be to come.
_SILENCE, _SILENCE_WITHOUT_CLOCK = 3.0, 10.0
_LOG_ROWS = 1000
# As in ``skbimod predict``, odd data get a warning once they affect a quarter of the trials.
_RECENT_TRIALS, _ODD_TRIALS = 12, 3


class NoDecisionWarning(UserWarning):
    """A trial was lost. Each kind of loss is told once, and the log has them all."""


def open_decoder(model: Any, subject: Any = None) -> tuple[Any, dict[str, Any]]:
    """Return a fitted estimator and its pairing, if the two can work live."""
    if isinstance(model, str | PathLike):
        model = load_model(find_model(model, subject))
    elif subject is not None:
        raise ValueError("`subject` chooses a decoder in a results folder. Leave it out.")
    if not (isinstance(model, tuple | list) and len(model) == 2 and isinstance(model[1], Mapping)):
        raise TypeError(
            "model must be a results folder, a model file, or (estimator, pairing), where pairing "
            f"holds the arguments of pair_recordings; got {type(model).__name__}."
        )
    estimator, pairing = model
    check_is_fitted(estimator)
    if not as_preprocessing(pairing.get("preprocessing")).causal:
        raise ValueError(
            "This decoder was not trained causally: its cleaning uses later samples, which a live "
            "system does not have. Train it again with 'skbimod decode --causal' or, in Python, on "
            "trials that were paired with Preprocessing(causal=True)."
        )
    return estimator, dict(pairing)


class LiveDecoder:
    """Decide on trials while their samples arrive, with the same numbers as on a finished file.

    Push samples and markers in any chunks, and call :meth:`poll` often. There is a decision after
    each marker, once both modalities cover their windows, or else every so many seconds. If one
    device falls silent, a decoder that can do so goes on with the other. :doc:`/live` lists what
    happens at each fault, and the limits of the buffers.

    Parameters
    ----------
    model : path-like or (estimator, dict)
        A results folder of ``skbimod decode --causal``, or a model file. Or any fitted classifier
        of :class:`PairedTrials`, with the arguments of :func:`pair_recordings` that cut its
        training trials. These must include ``preprocessing=Preprocessing(causal=True)``.
    eeg, fnirs : mne.Info, optional
        The channels and the rate of each stream. Either may be left out. Channels are matched to
        those of the decoder by name. The codes of a stim channel count as markers.
    every : float, optional
        Decide every so many seconds, from the first sample on. Once markers come, decide within
        their blocks only. By default the setting of the training trials applies.
    subject : str, optional
        Whose decoder to take from a results folder of several people.
    clock : callable, optional
        Returns the present time on the clock of the samples. With it, rows have a ``latency``,
        and a decoder that is too slow for ``every`` skips to the newest window.

    Attributes
    ----------
    columns : list of str
        The keys of each row.
    log : deque of named tuples
        The last 1000 rows of the log, with the fields of ``X.log``. Each trial without a decision
        has one.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from skbimod import HybridClassifier, LiveDecoder, Preprocessing, pair_recordings
    >>> signal = np.random.default_rng(0).normal(0, 1e-5, (2, 13000))
    >>> for start in range(500, 12500, 1000):  # C3 is stronger in every second trial
    ...     signal[0, start : start + 400] *= 3
    >>> raw = mne.io.RawArray(signal, mne.create_info(["C3", "C4"], 100, "eeg"), verbose=False)
    >>> _ = raw.set_annotations(mne.Annotations(np.arange(5, 125, 5), 0, ["T1", "T2"] * 12))
    >>> pairing = {
    ...     "events": {"left": "T1", "right": "T2"},
    ...     "preprocessing": Preprocessing(causal=True),
    ... }
    >>> model = HybridClassifier().fit(*pair_recordings(raw, None, **pairing))
    >>> live = LiveDecoder((model, pairing), eeg=raw.info)
    >>> live.mark("T1", 5.0)
    >>> live.push("eeg", signal[:, :800], raw.times[:800])
    >>> live.poll()  # the window ends at 9 s
    []
    >>> live.push("eeg", signal[:, 800:900], raw.times[800:900])
    >>> [(row["onset"], row["y_pred"]) for row in live.poll()]
    [(5.0, 'left')]
    """

    def __init__(
        self,
        model: str | PathLike | tuple[Any, Mapping[str, Any]],
        eeg: Any = None,
        fnirs: Any = None,
        *,
        every: float | None = None,
        subject: Any = None,
        clock: Callable[[], float] | None = None,
    ) -> None:
        estimator, pairing = open_decoder(model, subject)
        infos = {side: info for side, info in (("eeg", eeg), ("fnirs", fnirs)) if info is not None}
        if not infos:
            raise ValueError("Describe the streams: pass an mne.Info as `eeg`, `fnirs` or both.")
        if every is not None:
            pairing["every"] = every
        settings = self._settings = Settings.checked(options_for(estimator, pairing, infos))
        if not (settings.every or settings.scheme.labels):
            raise ValueError(
                "Nothing starts a trial. Name the markers in `events`, or pass `every`."
            )
        self._estimator, self._model, self._clock = estimator, remembering(estimator), clock
        self._inputs = inputs_of(estimator)
        self._windows: Mapping[str, Any] | None = pairing.get("windows")
        self.log: deque[LogEntry] = deque(maxlen=_LOG_ROWS)
        self._told: set[tuple[str, str]] = set()
        self._recent: deque[set[tuple[str, str]]] = deque(maxlen=_RECENT_TRIALS)
        self._ready: list[dict[str, Any]] = []  # kept for the next poll, if one is interrupted
        self._n_trials, self._is_slow = 0, False
        # A modality that the decoder does not read is not waited for.
        used = [side for side in infos if side in self._inputs] or list(infos)
        bridged = [side for side, recipe in self._inputs.items() if recipe.watched is not None]
        self._signals = {
            side: Signal(
                side, settings.windows[side], settings.preprocessing, self._note, side in bridged
            )
            for side in used
        }
        self._lead = self._signals[used[0]]
        window = settings.windows[next(iter(infos))]
        self._schedule = Schedule(settings, window, self._note)
        self._streams: dict[str, tuple[int, list[int], Triggers]] = {}
        self._unheard = dict.fromkeys(used, 0.0)  # the other's seconds since each one's last push
        self._pushed_at = dict.fromkeys(used, clock() if clock else 0.0)
        for side, info in infos.items():
            self._connect(side, info)
        self.columns = [*self._rehearse(), *["latency"] * bool(clock)]

    def _connect(self, modality: str, info: Any) -> None:
        """Give a stream's channels the types and the lengths that they would have in a file."""
        if not isinstance(info, mne.Info):
            raise TypeError(f"{modality} must be an mne.Info; got {type(info).__name__}.")
        blank = mne.io.RawArray(np.zeros((info["nchan"], 10)), info, verbose="error")
        saved = self._settings.read_options
        options = replace(saved, eeg_unit=None, fnirs_unit=None, length_unit=None)
        recording = open_recording(blank, modality, options)
        if saved.length_unit and distance_problem(recording):
            options = replace(options, length_unit=saved.length_unit)
            recording = open_recording(blank, modality, options)
        recording.name = f"The {NAMES[modality]} stream"
        check_units(recording, options)
        read = recording.raw.info
        if modality in self._signals:
            self._signals[modality].connect(read)
        rows = [info.ch_names.index(name) for name in read.ch_names]
        self._streams[modality] = info["nchan"], rows, Triggers(read)

    def _rehearse(self) -> pd.DataFrame:
        """Decide on noise, so that streams which do not fit are refused before the experiment."""
        signals = {side: own.noise() for side, own in self._signals.items()}
        trial = Trial(0.0, "", 0 if self._settings.every else None)
        with warnings.catch_warnings(action="ignore"):
            return self._classify(remembering(self._estimator), signals, trial).table

    def reconnect(self, modality: str, info: Any) -> None:
        """Start a modality afresh, because its sender has restarted.

        Its filters warm up again, and its channels are judged again.

        Parameters
        ----------
        modality : {"eeg", "fnirs"}
            The stream.
        info : mne.Info
            Its channels and its rate, which may have changed.
        """
        self._stream(modality)
        self._connect(modality, info)

    def _stream(self, modality: str) -> tuple[int, list[int], Triggers]:
        if modality not in self._streams:
            raise ValueError(
                f"modality must be {' or '.join(map(repr, self._streams))}; got {modality!r}. "
                "Each stream needs its mne.Info when the LiveDecoder is made."
            )
        return self._streams[modality]

    def push(self, modality: str, data: ArrayLike, times: ArrayLike) -> None:
        """Add the next samples of one modality.

        Parameters
        ----------
        modality : {"eeg", "fnirs"}
            The stream.
        data : array-like of shape (n_channels, n_samples)
            In MNE's units, with the channels in the order of the stream's ``mne.Info``.
        times : array-like of shape (n_samples,)
            The time of each sample in seconds, on the one clock of all streams and markers.
        """
        n_channels, rows, triggers = self._stream(modality)
        samples, stamps = np.asarray(data, dtype=float), np.asarray(times, dtype=float)
        if stamps.ndim != 1 or samples.shape != (n_channels, len(stamps)):
            raise ValueError(
                f"The {NAMES[modality]} data must have the shape ({n_channels}, n_samples), and "
                f"times the shape (n_samples,); got {samples.shape} and {stamps.shape}."
            )
        if not np.isfinite(stamps).all():
            raise ValueError("times holds NaN or infinite values. Leave those samples out.")
        if not len(stamps):
            return
        samples = samples[rows]
        if signal := self._signals.get(modality):
            signal.forget(_UNPOLLED)
            for span in signal.push(samples, stamps):
                if signal is self._lead:
                    self._schedule.rewind(*span)
            for side in self._unheard:
                self._unheard[side] += len(stamps) / signal.sfreq
            self._unheard[modality] = 0.0
            self._pushed_at[modality] = self._clock() if self._clock else 0.0
        for name, time in triggers.find(samples, stamps):
            self.mark(name, time)

    def mark(self, name: Any, time: float, duration: float = 0.0) -> None:
        """Add a marker. It may come before its samples, or up to a minute after them.

        Parameters
        ----------
        name : str or int
            The marker, as either device writes it. One that ``events`` does not name is ignored.
            A name that starts with ``BAD`` marks a span that no trial may touch.
        time : float
            When it happened, in seconds on the clock of the samples.
        duration : float, default=0
            The seconds that its block or its bad span lasts. With 0, a block lasts until the next
            marker.
        """
        if not (math.isfinite(time) and 0 <= duration < math.inf):
            raise ValueError(f"time and duration must be seconds; got {time!r} and {duration!r}.")
        self._schedule.mark(str(name), float(time), float(duration))

    def poll(self) -> list[dict[str, Any]]:
        """Decide on every trial that has become complete since the last call.

        Returns
        -------
        list of dict
            One row per decision, in order of onset, with the columns of ``predictions.csv``.
            ``decoded_from`` names the modalities that were used, and ``doubt`` says what was
            wrong with the data, if anything.
        """
        if math.isfinite(self._lead.first) or self._is_silent(self._lead):
            begun = (own.first for own in self._signals.values() if math.isfinite(own.first))
            self._schedule.begin(next(begun))
        while (trial := self._schedule.next()) and (parts := self._cut(trial)):
            self._ready += self._settle(trial, parts)
        history = _HISTORY + np.ptp(self._settings.reach)
        for signal in self._signals.values():
            signal.forget(history, trial.onset if trial else math.inf)
        rows, self._ready = self._ready, []
        return rows

    @property
    def health(self) -> dict[str, str]:
        """A few words on each modality, such as ``"ok"``, ``"warming up"`` or ``"silent"``."""
        return {
            side: "silent" if self._is_silent(own) else own.health
            for side, own in self._signals.items()
        }

    @property
    def _now(self) -> float:
        return max(signal.last for signal in self._signals.values())

    def _is_silent(self, signal: Signal) -> bool:
        """Tell whether the other modality has gone on for some seconds without this one."""
        behind = min(self._unheard[signal.modality], self._now - signal.last)
        if self._clock:
            return min(behind, self._clock() - self._pushed_at[signal.modality]) > _SILENCE
        return behind > _SILENCE_WITHOUT_CLOCK

    def _is_lost(self, signal: Signal, trial: Trial) -> bool:
        """Tell whether it is no use to wait for a modality's part of a trial."""
        on_other_clock = -math.inf < signal.last < trial.onset - _UNPOLLED
        has_begun = trial.onset + signal.window[0] < self._now
        return has_begun and (on_other_clock or self._is_silent(signal))

    def _cut(self, trial: Trial) -> dict[str, Cut | Loss] | None:
        """Return each modality's part of a trial, or None if one is still to be waited for."""
        signals = self._signals.values()
        if not all(own.has_reached(trial.onset) or self._is_lost(own, trial) for own in signals):
            return None
        parts = {}
        for signal in signals:
            if not (part := signal.cut(trial.onset)) and not self._is_lost(signal, trial):
                return None
            silent = Loss("silent", f"the {signal.name} is silent", absent=True)
            parts[signal.modality] = part or silent
        return parts

    def _settle(self, trial: Trial, parts: dict[str, Cut | Loss]) -> list[dict[str, Any]]:
        """Return the rows of a complete trial, or log why it has none, and pass on to the next."""
        cuts = {side: part for side, part in parts.items() if isinstance(part, Cut)}
        losses = {side: part for side, part in parts.items() if isinstance(part, Loss)}
        rows, until = [], -math.inf
        if not cuts:  # do not step through a long gap trial by trial
            until = min(signal.resumes(trial.onset) for signal in self._signals.values())
        elif newest := self._newest(trial, cuts):
            detail = "decisions take longer than `every`, so a newer window came first"
            losses, until = {"": Loss("too_slow", detail)}, newest
        for side, cut in cuts.items():
            if name := self._schedule.bad_span(
                trial.onset + self._signals[side].window[0], cut.end
            ):
                losses[side] = Loss("bad_span", f"it overlaps {name}")
        if cuts and all(loss.absent for loss in losses.values()):
            try:
                rows = self._decide(trial, cuts, losses)
            except ValueError as error:
                why = "".join(f"{loss.detail}, and " for loss in losses.values())
                losses = {"": Loss("undecided", f"{why}the decoder refused it: {error}")}
        n_trials = self._schedule.advance(until)
        if not rows:
            side, loss = min(losses.items(), key=lambda item: item[1].absent)
            item = self._name(trial) + f" and {n_trials - 1} more" * (n_trials > 1)
            self._note(LogEntry("dropped trial", side, item, loss.detail, reason=loss.reason))
        self._n_trials += n_trials
        return rows

    def _name(self, trial: Trial) -> str:
        return f"trial {self._n_trials} ({trial.label or 'no label'} at {trial.onset:.2f} s)"

    def _newest(self, trial: Trial, cuts: dict[str, Cut]) -> float | None:
        """Return the onset to skip to, if the decoder cannot keep up with ``every``."""
        if not (self._is_slow and (every := self._settings.every)):
            return None
        ahead = min(self._signals[side].last - cut.end for side, cut in cuts.items())
        n_newer = math.floor(ahead / every + 1e-6)
        return trial.onset + (n_newer - 0.5) * every if n_newer > 0 else None

    def _classify(self, model: Any, signals: dict[str, Signals], trial: Trial) -> Decisions:
        place = {
            "trial": self._n_trials,
            "label": trial.label,
            "onset": trial.onset,
            "fnirs_onset": trial.onset if "fnirs" in self._streams else None,
            "recovered": "",
            "block": trial.block,
            "run": 1,
        }
        metadata = pd.DataFrame([{key: own for key, own in place.items() if own is not None}])
        trials = PairedTrials(signals.get("eeg"), signals.get("fnirs"), metadata=metadata)
        if self._windows:
            trials, _ = sliding_windows(self._resampled(trials), [trial.label], **self._windows)
        return classify(model, trials, self._inputs)

    def _resampled(self, trials: PairedTrials) -> PairedTrials:
        """Give whole trials the rates of a model that has no record of its windows' span.

        Its windows may be too short to resample, such as clips of ten samples.
        """
        rates = {
            side: known.sfreq
            for side, known in self._inputs.items()
            if side in trials.signals
            and known.span is None
            and not same_rate(known.sfreq, trials.signals[side].sfreq)
        }
        return (
            Resample(rates.get("eeg"), rates.get("fnirs")).fit_transform(trials)
            if rates
            else trials
        )

    def _decide(
        self, trial: Trial, cuts: dict[str, Cut], losses: dict[str, Loss]
    ) -> list[dict[str, Any]]:
        started = self._clock() if self._clock else 0.0
        signals = {side: cut.signals for side, cut in cuts.items()}
        table, log, oddities = self._classify(self._model, signals, trial)
        doubts = [f"{side}:{loss.reason}" for side, loss in losses.items()]
        doubts += [f"{side}:clock" for side, cut in cuts.items() if cut.stepped_back]
        names = table.columns.tolist()  # this is several times quicker than ``to_dict``
        rows = [dict(zip(names, own, strict=True)) for own in table.to_numpy(object).tolist()]
        for row in rows:
            row["doubt"] = " ".join([*row["doubt"].split(), *doubts])
        if self._clock:
            now, end = self._clock(), max(cut.end for cut in cuts.values())
            rows = [row | {"latency": float(now - end)} for row in rows]
            self._is_slow = now - started > (self._settings.every or math.inf)

        for side, loss in losses.items():
            detail = f"Decoding from the {NAMES[next(iter(cuts))]} alone, as {loss.detail}."
            self._note(LogEntry("warning", side, self._name(trial), detail, reason=loss.reason))
        for entry in log:  # what holds for every trial is logged once
            if entry.kind != "step" or self._is_new(entry.modality, f"step {entry.reason}"):
                self.log.append(entry._replace(item=f"{self._name(trial)}: {entry.item}"))
        self._recent.append(set(oddities))
        for key, text in oddities.items():
            if sum(key in own for own in self._recent) >= _ODD_TRIALS and self._is_new(*key):
                warnings.warn(text, stacklevel=4)
        return rows

    def _is_new(self, modality: str, reason: str) -> bool:
        is_new = (modality, reason) not in self._told
        self._told.add((modality, reason))
        return is_new

    def _note(self, entry: LogEntry) -> None:
        """Add a row to the log. The first warning or lost trial of each kind is also a warning."""
        self.log.append(entry)
        if entry.kind == "warning" and self._is_new(entry.modality, entry.reason):
            warnings.warn(entry.detail, stacklevel=2)
        elif entry.kind == "dropped trial" and self._is_new(entry.modality, f"lost {entry.reason}"):
            text = f"No decision for {entry.item}: {entry.detail.rstrip('.')}."
            warnings.warn(text, NoDecisionWarning, stacklevel=2)

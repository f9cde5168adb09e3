"""``PairedTrials``."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, NoReturn, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._arrays import signals_from_array
from ._auxiliary import auxiliary_from_array, check_auxiliary, follow_trials, join_auxiliary
from ._channels import MODALITIES, NAMES
from ._epochs import pair_epochs
from ._file import read_trials, write_trials
from ._join import join_metadata, join_quality, join_signals, with_unique_trials
from ._log import LogEntry, count_log, count_rows, listing
from ._samples import missing_channels
from ._signals import Signals, as_rows

_QUALITY_COLUMNS = ("subject", "session", "run", "modality", "channel", "kept")


class PairedTrials:
    """Trials of simultaneous EEG and fNIRS, each modality at its own rate.

    This is the ``X`` of every estimator. scikit-learn splits it like an array, and a split
    keeps the EEG and the fNIRS of a trial together and copies no signal. Build one with
    :func:`pair_recordings`, :meth:`from_arrays`, :meth:`from_epochs` or :meth:`load`.

    Parameters
    ----------
    eeg, fnirs : Signals, optional
        The trials of each modality, such as the ``.eeg`` of another ``PairedTrials``.
    metadata : pandas.DataFrame or dict, optional
        One row per trial.
    log : iterable of tuple, default=()
        The rows of :attr:`log`.
    simulated : bool, default=False
        Whether the signals are simulated. Reports say so.
    auxiliary : dict of str to Signals, optional
        Signals that no decoder sees, with one row per trial.
    quality : pandas.DataFrame, optional
        The table of :attr:`quality`.

    Attributes
    ----------
    eeg, fnirs : Signals or None
        The samples, rate, times and channels of each modality; None where it is absent.
    auxiliary : dict of str to Signals
        Signals that are kept aside for control analyses, and that no decoder sees: ``"eog"``,
        ``"emg"`` and ``"short"`` (short fNIRS channels), where they were recorded. If
        :func:`pair_recordings` filtered a modality, ``"eeg_unfiltered"`` or
        ``"fnirs_unfiltered"`` holds the start of each trial without that filter.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials
    >>> X = PairedTrials.from_arrays(
    ...     eeg=np.zeros((6, 4, 600)), eeg_sfreq=200, eeg_tmin=-1,
    ...     fnirs=np.zeros((6, 2, 80)), fnirs_sfreq=10,
    ...     metadata={"run": [1, 1, 1, 2, 2, 2]},
    ... )
    >>> X
    <PairedTrials | 6 trials, 2 runs
      EEG 4 channels, 200 Hz, -1 to 2 s
      fNIRS 2 channels, 10 Hz, 0 to 8 s>
    >>> X[X.metadata["run"] == 2].metadata["trial"].tolist()
    [3, 4, 5]
    """

    def __init__(
        self,
        eeg: Signals | None = None,
        fnirs: Signals | None = None,
        *,
        metadata: pd.DataFrame | Mapping[str, Any] | None = None,
        log: Iterable[tuple] = (),
        simulated: bool = False,
        auxiliary: Mapping[str, Signals] | None = None,
        quality: pd.DataFrame | None = None,
    ) -> None:
        for name, signals in zip(MODALITIES, (eeg, fnirs), strict=True):
            if signals is not None and getattr(signals, "modality", None) != name:
                raise TypeError(
                    f"{name} must be the .{name} of a PairedTrials; got {type(signals).__name__}. "
                    "Use PairedTrials.from_arrays for arrays and .from_epochs for Epochs."
                )
        if eeg is None and fnirs is None:
            raise ValueError("Pass eeg, fnirs or both.")
        if eeg is not None and fnirs is not None and len(eeg) != len(fnirs):
            raise ValueError(
                f"Unequal trial counts: {len(eeg)} EEG trials and {len(fnirs)} fNIRS trials. Row i "
                "must be the same trial in both; PairedTrials.from_epochs and pair_recordings "
                "find the trials that the two share."
            )
        self.eeg = eeg
        self.fnirs = fnirs
        self.metadata = metadata
        self.simulated = simulated
        self._log = tuple(LogEntry(*entry) for entry in log)
        self.auxiliary = check_auxiliary(auxiliary, len(self))
        self._quality = quality

    @classmethod
    def from_arrays(
        cls,
        eeg: ArrayLike | None = None,
        fnirs: ArrayLike | None = None,
        *,
        eeg_sfreq: float | None = None,
        fnirs_sfreq: float | None = None,
        eeg_tmin: float = 0,
        fnirs_tmin: float = 0,
        eeg_channels: Sequence[str] | None = None,
        fnirs_channels: Sequence[str] | None = None,
        eeg_positions: ArrayLike | None = None,
        fnirs_positions: ArrayLike | None = None,
        metadata: pd.DataFrame | Mapping[str, Any] | None = None,
        auxiliary: Mapping[str, ArrayLike | Signals] | None = None,
    ) -> "PairedTrials":
        """Pair two arrays row by row. Float arrays are not copied.

        Parameters
        ----------
        eeg, fnirs : array-like of shape (n_trials, n_channels, n_times), optional
            In volts and in mol/L, as in MNE. Either may be absent.
        eeg_sfreq, fnirs_sfreq : float
            The sampling rates in hertz.
        eeg_tmin, fnirs_tmin : float, default=0
            The time of the first sample, in seconds from the trial's onset.
        eeg_channels, fnirs_channels : list of str, optional
            Channel names. fNIRS names follow MNE, as in ``"S1_D1 hbo"``, and give the type.
        eeg_positions, fnirs_positions : array-like of shape (n_channels, 3), optional
            Head coordinates in metres. EEG names from the 10-5 system need none.
        metadata : pandas.DataFrame or dict, optional
            One row per trial: see :attr:`metadata`. If ``trial`` starts again in each subject,
            run or block, it is kept as ``given_trial`` and the trials are numbered afresh.
        auxiliary : dict, optional
            Signals that no decoder sees. The keys are ``"eog"``, ``"emg"`` and ``"short"``. A value
            is :class:`Signals`, or an array with the same trials and sample times as the EEG
            (for ``"short"``, as the fNIRS).

        Returns
        -------
        PairedTrials
            The trials.
        """
        eeg_signals = fnirs_signals = None
        if eeg is not None:
            eeg_signals = signals_from_array(
                "eeg", eeg, eeg_sfreq, eeg_tmin, eeg_channels, eeg_positions
            )
        if fnirs is not None:
            fnirs_signals = signals_from_array(
                "fnirs", fnirs, fnirs_sfreq, fnirs_tmin, fnirs_channels, fnirs_positions
            )
        trials = cls(eeg_signals, fnirs_signals, metadata=metadata)
        trials.metadata = with_unique_trials(trials.metadata)
        aside = {
            name: auxiliary_from_array(name, data, trials.signals)
            for name, data in (auxiliary or {}).items()
        }
        trials.auxiliary = check_auxiliary(aside, len(trials))
        return trials

    @classmethod
    def from_epochs(cls, eeg: Any = None, fnirs: Any = None) -> "PairedTrials":
        """Pair two ``mne.Epochs`` by trial identity, never by row.

        A trial is identified by the metadata column ``trial`` if both have one, and otherwise
        by its place in the event list that the Epochs were cut from. A trial that either has
        dropped is left out of both, with a warning and a row in :attr:`log`.

        Parameters
        ----------
        eeg, fnirs : mne.Epochs, optional
            Either may be absent. Bad channels and channels of other types are left out. EOG and EMG
            channels go to :attr:`auxiliary`. Short channels are copied there, but remain inputs
            until you remove them with :meth:`pick`.

        Returns
        -------
        PairedTrials
            The trials, with their event names and times in the metadata as ``label`` and ``onset``.
        """
        trials = cls(**pair_epochs(eeg, fnirs))
        if lost := [entry.item for entry in trials._log if entry.kind == "dropped trial"]:
            warnings.warn(
                f"Dropped {len(lost)} trial(s) that only one modality has ({listing(lost)}) and "
                f"kept {len(trials)}. Take the labels from X.metadata['label'], and see X.log.",
                stacklevel=2,
            )
        return trials

    @classmethod
    def concatenate(
        cls, parts: Iterable["PairedTrials"], *, join: Literal["exact", "inner", "outer"] = "exact"
    ) -> "PairedTrials":
        """Stack runs, sessions or subjects, aligning channels by name.

        Parameters
        ----------
        parts : iterable of PairedTrials
            With the same modalities, rates and times. If two use the same ``trial`` number,
            all trials are numbered afresh.
        join : {"exact", "inner", "outer"}, default="exact"
            What to do with a channel that some parts lack: raise an error, drop it and log
            that, or keep it as NaN there. Its features are then NaN too, for an imputer to fill.
            Auxiliary channels are always joined in the last way.

        Returns
        -------
        PairedTrials
            All the trials, in the order given.
        """
        parts = list(parts)
        if join not in ("exact", "inner", "outer"):
            raise ValueError(f"join must be 'exact', 'inner' or 'outer'; got {join!r}.")
        if len(held := {part.modalities for part in parts}) != 1:
            raise ValueError(
                f"Pass one or more parts with the same modalities; got {sorted(held)}. "
                "X.pick('eeg') keeps one modality."
            )
        # Subsets of one set share its log, which then counts once.
        logs = {id(part._log): part._log for part in parts}
        log = [entry for entries in logs.values() for entry in entries]
        signals = {
            name: join_signals([part.signals[name] for part in parts], join, log)
            for name in parts[0].modalities
        }
        auxiliary = join_auxiliary([part.auxiliary for part in parts], [*map(len, parts)], log)
        tables = [part.metadata for part in parts]
        return cls(
            **signals,
            metadata=join_metadata(tables, [part.signals[next(iter(signals))] for part in parts]),
            log=log,
            simulated=any(part.simulated for part in parts),
            auxiliary=auxiliary,
            quality=join_quality([part.quality for part in parts], tables),
        )

    @overload
    @classmethod
    def load(cls, path: str | PathLike, *, return_y: Literal[False] = False) -> "PairedTrials": ...

    @overload
    @classmethod
    def load(
        cls, path: str | PathLike, *, return_y: Literal[True]
    ) -> tuple["PairedTrials", np.ndarray]: ...

    @classmethod
    def load(cls, path: str | PathLike, *, return_y: bool = False) -> Any:
        """Read what :meth:`save` wrote. No code in the file is run.

        Parameters
        ----------
        path : path-like
            The file.
        return_y : bool, default=False
            Also return the labels.

        Returns
        -------
        X : PairedTrials
            The trials.
        y : ndarray of shape (n_trials,)
            The column ``label`` of the metadata, if ``return_y`` is true.
        """
        trials = cls(**read_trials(path))
        if not return_y:
            return trials
        if "label" not in trials.metadata:
            raise ValueError(f"{path} holds no labels. Save them with X.save(path, y).")
        return trials, np.array(trials.metadata["label"].tolist())

    def save(self, path: str | PathLike, y: ArrayLike | None = None) -> None:
        """Write the trials and all that they hold to one versioned file, without pickle.

        Parameters
        ----------
        path : path-like
            The file, by convention ending in ``.npz``. An existing one is replaced.
        y : array-like of shape (n_trials,), optional
            Labels, stored as the metadata column ``label``.
        """
        metadata = self.metadata if y is None else self.metadata.assign(label=np.asarray(y))
        write_trials(
            path,
            self.signals,
            metadata=metadata,
            log=self._log,
            simulated=self.simulated,
            auxiliary=self.auxiliary,
            quality=self.quality,
        )

    def pick(
        self, modality: str | None = None, *, channels: Sequence[str] | None = None
    ) -> "PairedTrials":
        """Keep one modality, or some channels.

        Parameters
        ----------
        modality : {"eeg", "fnirs", "hybrid"}, optional
            The modality to keep; ``"hybrid"`` requires both. The auxiliary signals of the other
            modality are left out with it.
        channels : list of str, optional
            Channel names or types (``"hbo"``), in the order wanted. A modality with none of
            them is kept whole.

        Returns
        -------
        PairedTrials
            The same trials with fewer signals.
        """
        if modality is not None and modality not in NAMES:
            raise ValueError(
                f"modality must be 'eeg', 'fnirs' or 'hybrid'; got {modality!r}. "
                "To pick channels, write X.pick(channels=[...])."
            )
        wanted = {None: self.modalities, "hybrid": MODALITIES}.get(modality, (str(modality),))
        kept = {name: self._require(name) for name in wanted}
        channels = [channels] if isinstance(channels, str) else list(channels or [])
        known = [name for part in kept.values() for name in part.ch_names + part.ch_types]
        if unknown := [name for name in channels if name not in known]:
            raise ValueError(f"No channel is called {listing(unknown)}. Found: {listing(known)}.")
        for key, part in kept.items():
            described = list(zip(part.ch_names, part.ch_types, strict=True))
            if names := [pair[0] for word in channels for pair in described if word in pair]:
                kept[key] = part.pick(list(dict.fromkeys(names)))
        return self.replace(kept)

    def replace(
        self,
        signals: Mapping[str, Signals],
        metadata: pd.DataFrame | None = None,
        *,
        auxiliary: Mapping[str, Signals] | None = None,
    ) -> "PairedTrials":
        """Return trials with other signals, and the same metadata, log and quality table.

        Parameters
        ----------
        signals : dict of str to Signals
            The new value of :attr:`signals`. A modality that is not named is left out.
        metadata : pandas.DataFrame, optional
            Other metadata, which is needed if the number of rows changed.
        auxiliary : dict of str to Signals, optional
            Other auxiliary signals. By default the present ones follow the column ``trial`` of
            the metadata. They are left out if their modality is, or if rows of new trials are
            added.

        Returns
        -------
        PairedTrials
            The new trials.

        Examples
        --------
        >>> from skbimod.datasets import simulate_trials
        >>> X, y = simulate_trials(n_trials=4, n_eeg_channels=4, random_state=0)
        >>> short = X.replace(X.signals | {"eeg": X.eeg.crop((0, 1))})
        >>> short.eeg.tstop, short.fnirs is X.fnirs
        (1.0, True)
        """
        if unknown := set(signals) - set(MODALITIES):
            raise ValueError(f"The keys must be 'eeg' or 'fnirs'; got {listing(unknown)}.")
        trials = PairedTrials(
            signals.get("eeg"),
            signals.get("fnirs"),
            metadata=self._metadata if metadata is None else metadata,
            simulated=self.simulated,
        )
        if auxiliary is None:
            removed = set(self.signals) - set(signals)
            kept = {name: s for name, s in self.auxiliary.items() if s.modality not in removed}
            auxiliary = (
                kept
                if metadata is None
                else follow_trials(kept, self._metadata, pd.DataFrame(metadata))
            )
        trials.auxiliary = check_auxiliary(auxiliary, len(trials))
        trials._log, trials._quality = self._log, self._quality
        return trials

    def to_epochs(self, y: ArrayLike | None = None) -> tuple[Any, Any]:
        """Copy the trials into MNE, with their metadata.

        Parameters
        ----------
        y : array-like of shape (n_trials,), optional
            Labels, which become the event names and the metadata column ``label``. By default
            that column gives the event names.

        Returns
        -------
        eeg, fnirs : mne.Epochs or None
            One for each modality, without the auxiliary signals.
        """
        y = self.metadata.get("label") if y is None else y
        epochs = {name: part.to_epochs(y, self.metadata) for name, part in self.signals.items()}
        return epochs.get("eeg"), epochs.get("fnirs")

    @property
    def metadata(self) -> pd.DataFrame:
        """Where each trial came from, one row per trial.

        ``trial`` is always there; rows share a value only if they are windows of one trial.
        Splitters and the leakage audit also read ``onset`` (seconds into the run), ``block``,
        ``run``, ``session`` and ``subject``.
        """
        return self._metadata

    @metadata.setter
    def metadata(self, table: pd.DataFrame | Mapping[str, Any] | None) -> None:
        frame = pd.DataFrame(index=range(len(self))) if table is None else pd.DataFrame(table)
        if len(frame) != len(self):
            raise ValueError(f"metadata has {len(frame)} rows for {len(self)} trials.")
        frame = frame.reset_index(drop=True)
        if "trial" not in frame:
            frame.insert(0, "trial", np.arange(len(self)))
        self._metadata = frame

    @property
    def log(self) -> pd.DataFrame:
        """What was done, matched, recovered and dropped on the way to these trials.

        The columns are ``kind``, ``modality``, ``item``, ``detail``, ``subject``, ``session``,
        ``run`` and ``reason``. The kinds are ``"step"``, ``"clock"``, ``"recovered trial"``,
        ``"dropped trial"``, ``"bad channel"``, ``"dropped channel"`` and ``"warning"``.
        ``detail`` is written for people and may be reworded. Programs should read ``reason``,
        a short code such as ``"marked_bad"``.
        """
        return pd.DataFrame(list(self._log), columns=list(LogEntry._fields))

    @property
    def quality(self) -> pd.DataFrame:
        """The signal quality of each recorded channel, with one row per channel and run.

        :func:`pair_recordings` fills it; otherwise it is empty. ``subject``, ``session``, ``run``,
        ``modality`` and ``channel`` name a row, and ``kept`` says whether the channel passed the
        cleaning of that run. EEG channels have ``amplitude`` and ``noise_ratio``. fNIRS pairs
        have ``distance``, ``coupling`` and ``peak_power``. See :doc:`/preprocessing`.
        """
        table = pd.DataFrame() if self._quality is None else self._quality
        return table.reindex(columns=list(dict.fromkeys([*_QUALITY_COLUMNS, *table.columns])))

    @property
    def signals(self) -> dict[str, Signals]:
        """The modalities that are present, under the keys ``"eeg"`` and ``"fnirs"``."""
        both = zip(MODALITIES, (self.eeg, self.fnirs), strict=True)
        return {name: part for name, part in both if part is not None}

    @property
    def modalities(self) -> tuple[str, ...]:
        """Which of ``"eeg"`` and ``"fnirs"`` are present."""
        return tuple(self.signals)

    @property
    def shape(self) -> tuple[int]:
        """``(n_trials,)``."""
        return (len(self),)

    def __len__(self) -> int:
        return len(next(iter(self.signals.values())))

    def __getitem__(self, key: Any) -> "PairedTrials":
        rows = as_rows(key, len(self))
        subset = {name: part[rows] for name, part in self.signals.items()}
        auxiliary = {name: part[rows] for name, part in self.auxiliary.items()}
        return self.replace(subset, self._metadata.take(rows), auxiliary=auxiliary)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release pickled neither auxiliary signals nor a quality table.
        vars(self).update({"auxiliary": {}, "_quality": None} | state)

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(
            "PairedTrials cannot become one array: its modalities differ in rate and length. Put "
            "a feature step such as EEGBandPower() first, wrap an MNE or pyRiemann estimator in "
            "OnModality, or use X.eeg.data."
        )

    def __repr__(self) -> str:
        lines = [count_rows(self._metadata) + (", simulated" if self.simulated else "")]
        lines += [part._summary() for part in self.signals.values()]
        if events := count_log(self._log):
            lines.append(f"{events} (see .log)")
        return "<PairedTrials | " + "\n  ".join(lines) + ">"

    def _require(self, modality: str) -> Signals:
        """Return one modality, or an error that says it is absent."""
        if modality not in self.signals:
            raise ValueError(
                f"These trials have no {NAMES[modality]}, only {NAMES[self.modalities[0]]}. Pass "
                f"trials with {NAMES[modality]}, or leave out the step that reads it."
            )
        return self.signals[modality]


def log_entries(trials: PairedTrials) -> tuple[LogEntry, ...]:
    """Return the rows of the log as they were written."""
    return trials._log


def recorded_channels(trials: PairedTrials) -> PairedTrials:
    """Undo an outer join for a subset: keep the channels that some of its trials have."""
    kept = {}
    for name, part in trials.signals.items():
        if (missing := missing_channels(part).all(axis=0)).all():
            raise ValueError(
                f"All {NAMES[name]} channels are missing from one subject's trials. Leave out that "
                "subject, or pass only the other modality."
            )
        kept[name] = part.pick(np.array(part.ch_names)[~missing].tolist())
    return trials.replace(kept)

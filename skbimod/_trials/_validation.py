"""The checks that every estimator runs on ``X`` and ``y``."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ._arrays import signals_from_array
from ._channels import MODALITIES, NAMES, match_names
from ._epochs import modalities_in
from ._log import listing
from ._paired import PairedTrials
from ._samples import missing_channels
from ._signals import Signals


def check_trials(
    X: Any, *, modality: str = "eeg", sfreq: float | None = None, tmin: float = 0.0
) -> PairedTrials:
    """Turn the input of a step into ``PairedTrials``, or say why it cannot be.

    Parameters
    ----------
    X : PairedTrials, mne.Epochs or ndarray of shape (n_trials, n_channels, n_times)
        The input.
    modality : {"eeg", "fnirs"}, default="eeg"
        What an array holds.
    sfreq : float, optional
        The sampling rate of an array in hertz. Without it, arrays are refused.
    tmin : float, default=0.0
        The time of an array's first sample in seconds.

    Returns
    -------
    PairedTrials
        One or more trials; ``X`` itself if it is a ``PairedTrials``.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import check_trials
    >>> check_trials(np.zeros((3, 2, 50)), modality="fnirs", sfreq=10)
    <PairedTrials | 3 trials
      fNIRS 2 channels, 10 Hz, 0 to 5 s>
    """
    if isinstance(X, list | tuple) and X and isinstance(X[0], mne.BaseEpochs):
        X = mne.concatenate_epochs(list(X), verbose="error")  # Epochs split by scikit-learn
    if isinstance(X, PairedTrials):
        trials = X
    elif isinstance(X, mne.BaseEpochs):
        trials = PairedTrials.from_epochs(**dict.fromkeys(modalities_in(X) or [modality], X))
    elif np.ndim(X) != 3:
        shape = f" of shape {X.shape}" if hasattr(X, "shape") else ""
        raise ValueError(
            "X must be PairedTrials, mne.Epochs or an array of shape (n_trials, n_channels, "
            f"n_times); got {type(X).__name__}{shape}."
        )
    elif sfreq is None:
        raise ValueError(
            "X is an array, so its sampling rate is unknown. Pass sfreq= to a transformer, "
            "or build PairedTrials.from_arrays(...)."
        )
    else:
        trials = PairedTrials(**{modality: signals_from_array(modality, X, sfreq, tmin)})  # type: ignore[arg-type]
    if not len(trials):
        raise ValueError("X holds no trials.")
    return trials


def same_rate(first: float, second: float) -> bool:
    """Tell whether two rates differ by no more than one device's time stamps make them."""
    return math.isclose(first, second, rel_tol=1e-3)


def check_signals(
    trials: PairedTrials,
    modality: str,
    *,
    ch_names: Sequence[str] | None = None,
    sfreq: float | None = None,
    n_times: int | None = None,
    allow_missing: bool = False,
) -> Signals:
    """Return one modality, matched to the channels, rate and length that ``fit`` saw.

    Parameters
    ----------
    trials : PairedTrials
        The trials.
    modality : {"eeg", "fnirs"}
        The modality that they must have.
    ch_names : list of str, optional
        The channels that they must have, in any spelling: ``T3`` serves as ``T7``. Others are
        left out.
    sfreq : float, optional
        The sampling rate that they must have, to within 0.1%.
    n_times : int, optional
        The number of samples that they must have.
    allow_missing : bool, default=False
        Accept channels that are NaN in some trials, as an outer join leaves them.

    Returns
    -------
    Signals
        The modality, with its channels in the order of ``ch_names``.

    Examples
    --------
    >>> from skbimod import check_signals
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=4, random_state=0)
    >>> check_signals(X, "eeg", ch_names=["C4", "C3"]).ch_names
    ['C4', 'C3']
    """
    if modality not in MODALITIES:
        raise ValueError(f"modality must be 'eeg' or 'fnirs'; got {modality!r}.")
    signals, name = trials._require(modality), NAMES[modality]
    if sfreq is not None and not same_rate(signals.sfreq, sfreq):
        raise ValueError(
            f"The {name} sampling rate is {signals.sfreq:g} Hz, but was {sfreq:g} Hz at fit. "
            f"Resample the data to that rate first, with Resample({modality}={sfreq:g})."
        )
    if n_times is not None and signals.shape[2] != n_times:
        raise ValueError(
            f"The {name} trials have {signals.shape[2]} samples, but had {n_times} at fit. "
            "Cut the same window."
        )
    if ch_names is not None:
        signals = pick_as(signals, ch_names)
    if not allow_missing and (missing := missing_channels(signals).any(axis=0)).any():
        raise ValueError(
            f"{name} channel {listing(np.array(signals.ch_names)[missing])} is NaN in some trials. "
            "Concatenate with join='inner', or extract features and impute them."
        )
    return signals


def pick_as(signals: Signals, names: Sequence[str]) -> Signals:
    """Keep these channels, and give them these names where the signals spell them otherwise."""
    found = match_names(names, signals.ch_names)
    picked = signals.pick([found.get(name, name) for name in names])
    if picked.ch_names == list(names):
        return picked
    return picked._view(_channels=replace(picked._channels, names=tuple(names)))


def own_random_state(random_state: Any) -> np.random.RandomState:
    """Make a generator as scikit-learn does, but for None a fresh one and not the global one."""
    return np.random.RandomState() if random_state is None else check_random_state(random_state)


def check_labels(y: ArrayLike | None, n_trials: int) -> np.ndarray:
    """Return class labels as an array with one label per trial.

    Parameters
    ----------
    y : array-like of shape (n_trials,)
        The labels. A continuous target is refused.
    n_trials : int
        The number of trials.

    Returns
    -------
    ndarray of shape (n_trials,)
        The labels.

    Examples
    --------
    >>> from skbimod import check_labels
    >>> check_labels(["left", "right"], 2).tolist()
    ['left', 'right']
    """
    if y is None:
        raise ValueError("This requires y to be passed, but the target y is None.")
    labels = column_or_1d(y, warn=True)
    if labels.dtype == object and all(isinstance(label, Integral) for label in labels):
        labels = np.array(labels.tolist())
    if len(labels) != n_trials:
        raise ValueError(f"X has {n_trials} trials but y has {len(labels)} labels.")
    check_classification_targets(labels)
    return labels


def check_two_classes(labels: np.ndarray, subject: Any = None) -> None:
    """Refuse labels of one class. The message names the subject, if one is given."""
    if len(classes := np.unique(labels)) < 2:
        problem, people = "y has only one class,", ""
        if subject is not None:
            problem = f"Subject {subject} has only class"
            people = " If each person has one class, hold out people with pooled=True."
        raise ValueError(
            f"{problem} {classes[0]}. Decoding needs two or more.{people} To decode a task "
            "against rest without a rest marker, give both labels the same marker and pass "
            "shifts={'rest': -9} to start the rest trials 9 s earlier."
        )

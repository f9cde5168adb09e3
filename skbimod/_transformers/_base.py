"""What the trial transformers share."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._trials import MODALITIES, PairedTrials, Signals, check_signals, check_trials, once, state_of


class TrialTransformer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Base class of steps that take trials and return trials, such as :class:`Baseline`.

    A subclass writes :meth:`apply`, and :meth:`prepare` if it has something to check or learn.
    This class reads the input, matches channels by name and checks the sampling rate.

    Give the subclass the parameters ``eeg`` and ``fnirs`` to set each modality separately; None
    leaves that modality unchanged. Without them, both are changed. A setting for a modality that
    ``X`` lacks is unused, so one pipeline serves a hybrid decoder and its unimodal comparisons.
    With the parameters ``sfreq`` and ``tmin``, the step also takes 3-D arrays.

    Attributes
    ----------
    learns_nothing : bool, default=False
        Set this on the subclass if a trial's result depends on no other trial, in ``fit`` or in
        ``transform``. :func:`evaluate` then transforms each trial once, not once per fit.
    ch_names_ : dict of str to list of str
        The channels of each changed modality at ``fit``.
    sfreq_ : dict of str to float
        Its sampling rate at ``fit``.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import TrialTransformer
    >>> from skbimod.datasets import simulate_trials
    >>> class Clip(TrialTransformer):
    ...     learns_nothing = True
    ...     def __init__(self, eeg=None, fnirs=None):
    ...         self.eeg = eeg
    ...         self.fnirs = fnirs
    ...     def apply(self, signals, setting):
    ...         return signals.replace(signals.map(lambda data: data.clip(-setting, setting)))
    >>> X, y = simulate_trials(n_trials=4, n_eeg_channels=4, random_state=0)
    >>> print(f"{Clip(eeg=5e-6).fit_transform(X).eeg.data.max():.0e}")
    5e-06
    """

    learns_nothing = False
    eeg: Any = True
    fnirs: Any = True
    sfreq: float | None = None
    tmin: float = 0.0

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # Trials are not a table, so scikit-learn must not turn a subclass's output into one.
        super().__init_subclass__(**{"auto_wrap_output_keys": None, **kwargs})

    def setting(self, modality: str) -> Any:
        """Return the setting of one modality; by default the parameter of that name.

        Parameters
        ----------
        modality : {"eeg", "fnirs"}
            The modality.

        Returns
        -------
        object or None
            What :meth:`prepare` and :meth:`apply` receive, or None to leave the modality
            unchanged. It must hold all that they need from the other modality's parameters.
        """
        return getattr(self, modality)

    def prepare(self, signals: Signals, setting: Any) -> None:
        """Check a setting against the training trials, and learn from them if needed.

        Parameters
        ----------
        signals : Signals
            One modality of the training trials.
        setting : object
            Its :meth:`setting`.
        """

    def apply(self, signals: Signals, setting: Any) -> Signals:
        """Change one modality.

        Parameters
        ----------
        signals : Signals
            The trials, with the channels of ``fit`` in the same order.
        setting : object
            Their :meth:`setting`.

        Returns
        -------
        Signals
            The changed trials, in the same order.
        """
        raise NotImplementedError(f"{type(self).__name__} must define apply(signals, setting).")

    def _read(self, X: Any) -> PairedTrials:
        modality = "fnirs" if self.eeg is None and self.fnirs is not None else "eeg"
        return check_trials(X, modality=modality, sfreq=self.sfreq, tmin=self.tmin)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and note the channels and the rates.

        Parameters
        ----------
        X : PairedTrials, mne.Epochs or ndarray of shape (n_trials, n_channels, n_times)
            The trials. An array is taken as EEG unless only ``fnirs`` is set.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        present = self._read(X).signals
        changed = {name: s for name, s in present.items() if self.setting(name) is not None}
        for name, signals in changed.items():
            self.prepare(signals, self.setting(name))
        self.ch_names_ = {name: signals.ch_names for name, signals in changed.items()}
        self.sfreq_ = {name: signals.sfreq for name, signals in changed.items()}
        self._unchanged = {name: s.ch_names for name, s in present.items() if name not in changed}
        return self

    def transform(self, X: Any) -> PairedTrials | np.ndarray:
        """Change the trials.

        Parameters
        ----------
        X : PairedTrials, mne.Epochs or ndarray of shape (n_trials, n_channels, n_times)
            Trials at the rates of ``fit``, with its channels in any order.

        Returns
        -------
        PairedTrials or ndarray
            The changed trials; an array if ``X`` is one.
        """
        check_is_fitted(self)
        trials = self._read(X)
        changed = {name: self._transform_modality(trials, name) for name in trials.modalities}
        if isinstance(X, np.ndarray):
            return changed[trials.modalities[0]].data.copy()
        return trials.replace(changed)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the channels seen at ``fit``, so that a pipeline can name the features after it.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_channels,)
            The names, as ``modality:channel``.
        """
        check_is_fitted(self)
        channels = getattr(self, "_unchanged", {}) | self.ch_names_  # absent in older pickles
        names = [f"{name}:{channel}" for name in MODALITIES for channel in channels.get(name, ())]
        return np.array(names, dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Let a pipeline set the output of its later steps. This step still returns trials.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            The kind of table that the feature steps of the pipeline return.

        Returns
        -------
        self
            The transformer.
        """
        return self

    def _transform_modality(self, trials: PairedTrials, modality: str) -> Signals:
        if modality not in self.ch_names_:
            return trials.signals[modality]
        signals = check_signals(
            trials,
            modality,
            ch_names=self.ch_names_[modality],
            sfreq=self.sfreq_[modality],
            allow_missing=True,
        )
        setting = self.setting(modality)

        def apply(part: Signals) -> Signals:
            changed = self.apply(part, setting)
            if not isinstance(changed, Signals) or len(changed) != len(part):
                raise TypeError(
                    f"{type(self).__name__}.apply must return Signals with the same trials; got "
                    f"{type(changed).__name__}. Return signals.replace(new_data)."
                )
            return changed

        if not self.learns_nothing:
            return apply(signals)
        return once(signals, (type(self), setting, self._state_for(modality)), apply)

    def _state_for(self, modality: str) -> list[tuple[str, Any]]:
        """List the attributes that can affect one modality, so a search shares the other's work."""
        (other,) = set(MODALITIES) - {modality}
        return [
            (name, value)
            for name, value in state_of(self).items()
            if name not in ("ch_names_", "sfreq_") and name.partition("_")[0] != other
        ]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

"""``activation_patterns``."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from .._features import (
    ChannelFeatures,
    EEGBandPower,
    EEGCovariances,
    EEGPeakPower,
    FNIRSWindowMean,
    split_feature_names,
)
from .._transformers import Align, Scale
from .._trials import MODALITIES, NAMES, PairedTrials, Window, check_trials, unit_ids
from ._hybrid import HybridClassifier
from ._log_odds import check_classifier, log_odds

_CLIP = 4.0  # robust standard deviations, as in RidgeLDA, so that one artefact draws no map
_PEAK_WIDTH = 1.0  # Hz, which is the resolution of EEGBandPower
# Channels are measured without these steps, which remove the unit. Align also mixes the channels,
# so that one which only cancels noise would seem to respond.
_RESCALING = (Align, Scale)


def _measured(step: Any, trials: PairedTrials) -> pd.DataFrame:
    return pd.DataFrame(np.asarray(step.transform(trials)), columns=step.get_feature_names_out())


def _decibels(
    trials: PairedTrials, bands: dict[str, Any], window: Window | None = None
) -> pd.DataFrame:
    eeg = trials.signals["eeg"]
    step = EEGBandPower(bands, [window or (eeg.tmin, eeg.tstop)], output="power")
    return 10 * np.log10(_measured(step.fit(trials), trials).clip(np.finfo(float).tiny))


def _channel_measures(steps: list[Any], trials: PairedTrials) -> pd.DataFrame:
    """Follow the trials through fitted steps, to the last form in which they have channels.

    The result has one row per trial, and columns that are named ``modality:channel:measure``.
    """
    for position, given in enumerate(steps):
        step = getattr(given, "best_estimator_", given)
        if isinstance(step, Pipeline):
            return _channel_measures([*dict(step.steps).values(), *steps[position + 1 :]], trials)
        if isinstance(step, FeatureUnion):
            branches = [branch for _, branch in step.transformer_list if branch != "drop"]
            parts = pd.concat([_channel_measures([branch], trials) for branch in branches], axis=1)
            return parts.loc[:, ~parts.columns.duplicated()]
        if isinstance(step, ChannelFeatures):
            return _measured(step, trials)
        if isinstance(step, EEGCovariances) and step.band:
            name = "{:g}-{:g} Hz".format(*step.band) if all(step.band) else "power"
            return _decibels(trials.pick(channels=step.ch_names_), {name: step.band}, step.window)
        if isinstance(step, EEGPeakPower):
            edges = np.add.outer(step.frequencies_, [-_PEAK_WIDTH / 2, _PEAK_WIDTH / 2])
            bands = {f"{edge.mean():g} Hz": tuple(edge) for edge in edges}
            return _decibels(trials.pick(channels=step.ch_names_), bands, step.window)
        if not hasattr(step, "transform") or isinstance(step, _RESCALING):
            continue
        if not isinstance(passed_on := step.transform(trials), PairedTrials):
            modality = getattr(step, "modality", None)
            trials = trials.pick(modality) if modality in MODALITIES else trials
            break
        trials = passed_on
    plain = [_decibels(trials, {"power": (None, None)})] if trials.eeg is not None else []
    if trials.fnirs is not None:
        plain.append(_measured(FNIRSWindowMean().fit(trials), trials))
    return pd.concat(plain, axis=1)


def _views(decoder: Any, trials: PairedTrials) -> Iterator[tuple[str, float, Any, Any, Any]]:
    """Yield each view's name, weight, fitted model and input, and that input without rescaling."""
    decoder = getattr(decoder, "best_estimator_", decoder)
    last = decoder[-1] if isinstance(decoder, Pipeline) else decoder
    if not isinstance(last, HybridClassifier):
        yield type(last).__name__, 1.0, check_classifier(decoder, "decoder"), trials, trials
        return
    unscaled = trials
    for step in list(dict(decoder.steps).values())[:-1] if last is not decoder else ():
        if hasattr(step, "transform"):
            trials = step.transform(trials)
            unscaled = unscaled if isinstance(step, _RESCALING) else step.transform(unscaled)
    for name, view in last.estimators_.items():
        reads = getattr(last, "view_modalities_", {}).get(name, name)
        if set(MODALITIES if reads == "hybrid" else [reads]) <= set(trials.modalities):
            yield name, last.view_weights_[name], view, trials.pick(reads), unscaled.pick(reads)


def _patterns(
    view: Any, trials: PairedTrials, measures: pd.DataFrame, all_measures: bool
) -> Iterator[pd.DataFrame]:
    """Yield a table for each class and modality."""
    names, values = split_feature_names(measures.columns), measures.to_numpy(dtype=float)
    centre, reach = np.median(values, axis=0), stats.median_abs_deviation(values, scale="normal")
    reach = np.where(reach > 0, _CLIP * reach, np.inf)
    values = values.clip(centre - reach, centre + reach)
    outputs = log_odds(view, trials, np.zeros(len(view.classes_)))
    outputs = (outputs - outputs.mean(axis=0)) / np.where(np.ptp(outputs, 0), outputs.std(0), 1)
    covariances = outputs.T @ (values - values.mean(axis=0)) / len(values)
    correlations = covariances / np.where(np.ptp(values, axis=0), values.std(axis=0), np.inf)
    for label, value, correlation in zip(view.classes_, covariances, correlations, strict=True):
        table = names.assign(label=label, value=value, correlation=correlation)
        for _, rows in table.groupby("modality"):
            strength = (rows["correlation"] ** 2).groupby(rows["measure"]).sum()
            yield rows if all_measures else rows[rows["measure"] == strength.idxmax()]


def activation_patterns(
    decoder: Any, X: PairedTrials, *, all_measures: bool = False
) -> pd.DataFrame:
    r"""Show what each view of a fitted decoder responds to, channel by channel.

    A decoder's weights cannot be read as a map: a channel without any effect can get a large
    weight, because it helps to cancel noise. The forward model of Haufe et al. (2014) can be read
    so. For a measure :math:`x` of one channel, and the view's output :math:`s` for one class, it is

    .. math:: a = \operatorname{cov}(x, s) \, / \operatorname{sd}(s).

    The measure is the band power in decibels for views of covariances or spectral peaks, and the
    feature itself for views that measure each channel. For any other model it is the EEG power
    in decibels, and the mean haemoglobin in µM. If a view has several times or frequencies, the
    one that follows the output most closely is given. Channels are measured as they were before
    :class:`Align` or :class:`Scale`. See :doc:`/report`.

    A decoder without skill has a pattern too, so check its held-out score first.

    Parameters
    ----------
    decoder : estimator
        A fitted :class:`HybridClassifier`, which may end a pipeline. Any other classifier with
        ``decision_function`` or ``predict_proba`` counts as one view.
    X : PairedTrials or mne.Epochs
        Trials of every class, such as those of ``fit``. The views of an absent modality are left
        out.
    all_measures : bool, default=False
        Give a row for every time or frequency. Use this to average several subjects, whose best
        times may differ.

    Returns
    -------
    pandas.DataFrame
        One row per ``view``, ``label`` and ``channel``. ``value`` is how much the ``measure`` rises
        when the view favours this label by one standard deviation. ``correlation`` is the same
        without a unit, and ``weight`` is the view's share in the decision. The two labels of a
        two-class decoder have opposite signs.

    References
    ----------
    Haufe, S., et al. (2014). On the interpretation of weight vectors of linear models in
    multivariate neuroimaging. NeuroImage, 87, 96-110.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import HybridClassifier, PairedTrials, activation_patterns
    >>> eeg, y = np.random.default_rng(0).normal(0, 1e-5, (40, 3, 300)), ["rest", "task"] * 20
    >>> eeg[1::2, 0] /= 2  # the task lowers the power at C3 by 6 dB
    >>> X = PairedTrials.from_arrays(eeg, eeg_sfreq=100, eeg_channels=["C3", "Cz", "C4"])
    >>> patterns = activation_patterns(HybridClassifier(views=["beta"]).fit(X, y), X)
    >>> task = patterns[patterns["label"] == "task"]
    >>> task.loc[task["value"].idxmin(), ["view", "channel", "measure"]].tolist()
    ['beta', 'C3', '13-30 Hz']
    """
    check_is_fitted(decoder)
    trials = check_trials(X)
    if len(trials) < 2:
        raise ValueError("A pattern is a covariance over trials. Pass trials of every class.")
    aligned_by = {part.by for part in decoder.get_params().values() if isinstance(part, Align)}
    tables = []
    for name, weight, view, seen, unscaled in _views(decoder, trials):
        measures = _channel_measures([view], unscaled)
        for unit in aligned_by:  # an aligned decoder cannot see how these units differ
            measures -= measures.groupby(unit_ids(seen.metadata, unit)).transform("mean")
        patterns = _patterns(view, seen, measures, all_measures)
        tables += [table.assign(view=name, weight=weight) for table in patterns]
    if not tables:
        held = NAMES[trials.modalities[0]]
        raise ValueError(f"X has only {held}, and no view of this decoder reads that alone.")
    columns = ["view", "weight", "label", "modality", "channel", "measure", "value", "correlation"]
    return pd.concat(tables, ignore_index=True)[columns]

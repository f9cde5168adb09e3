"""The decoder without views: one model per modality, which is still fitted as in version 0.1."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from .._features import EEGCovariances, FNIRSWindowMean
from .._splitting import make_splits, safe_splits
from .._transformers import BandPass, Crop
from .._trials import PairedTrials, Signals, Window
from ._log_odds import fit_and_hold_out, size_of
from ._rule import Fitted, Fusion, Gauge, Panel
from ._views import response_window, thirds

# Candidate weights for evidence of unit size, and their prior: half on a modality being of no
# use, and the other half falling off exponentially, with a mean of 2.
_WEIGHTS = np.concatenate([[0], np.geomspace(0.05, 20, 28)])
_SLAB = _WEIGHTS[1:] * np.exp(-_WEIGHTS[1:] / 2)
_LOG_PRIOR = np.log(np.concatenate([[0.5], 0.5 * _SLAB / _SLAB.sum()]))


def eeg_model(band: Window, window: Window) -> Pipeline:
    """Classify shrunk covariances in their tangent space; shrinking copes with a low rank."""
    # pyRiemann loads torch, which takes seconds.
    from pyriemann.tangentspace import TangentSpace

    return Pipeline(
        [
            ("filter", BandPass(eeg=band, eeg_order=4)),
            ("crop", Crop(eeg=window)),
            ("covariances", EEGCovariances()),
            # The log-Euclidean mean is nearly the Riemannian one and needs no iteration.
            ("tangent", TangentSpace(metric={"mean": "logeuclid", "map": "riemann"})),
            ("classifier", LogisticRegression(max_iter=1000)),
        ]
    )


def fnirs_model(windows: Sequence[Window], baseline: Any = "auto") -> Pipeline:
    """Classify window means by LDA with Ledoit-Wolf shrinkage."""
    return Pipeline(
        [
            ("means", FNIRSWindowMean(windows, baseline)),
            ("classifier", LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")),
        ]
    )


def default_model(signals: Signals, eeg_band: Window) -> Pipeline:
    """Return the model of one modality, with windows that fit its trials."""
    window = response_window(signals)
    if signals.modality == "eeg":
        return eeg_model(eeg_band, window)
    return fnirs_model(thirds(signals, window))


def posterior_weights(evidence: np.ndarray, codes: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """Return the posterior mean of ``w`` in ``softmax(log_prior + w @ evidence)``.

    ``evidence`` is out-of-fold, of shape (n_modalities, n_trials, n_classes). The best-fitting
    weights would follow the luck of a few dozen trials; their mean stays near zero until the
    data speak for a modality.
    """
    grid = np.array(list(product(range(len(_WEIGHTS)), repeat=len(evidence))))
    log_posterior = _LOG_PRIOR[grid].sum(axis=1)
    for first in range(0, len(codes), 256):
        rows = slice(first, first + 256)
        logits = log_prior + np.tensordot(_WEIGHTS[grid], evidence[:, rows], axes=1)
        true = logits[:, np.arange(logits.shape[1]), codes[rows]]
        log_posterior += (true - logsumexp(logits, axis=2)).sum(axis=1)
    return softmax(log_posterior) @ _WEIGHTS[grid]


def fusion_of_modalities(
    priors: Mapping[str, np.ndarray],
    scales: Mapping[str, float],
    together: Mapping[str, float],
    alone: Mapping[str, float],
) -> Fusion:
    """Make each modality's model a view, with one weight beside the other model and one alone."""
    single = {name: Panel({name: weight}) for name, weight in alone.items()}
    return Fusion(
        gauges={name: Gauge(None, priors[name], scales[name]) for name in single},
        reads={name: [name] for name in single},
        panels={name: [own] for name, own in single.items()} | {"hybrid": [Panel(dict(together))]},
        alone=single,
    )


def fit_modalities(
    models: Mapping[str, Any], trials: PairedTrials, labels: np.ndarray, cv: Any
) -> Fitted:
    """Fit and weigh the model of each modality."""
    # Half the runs would be too little to judge a model that is then given them all.
    splits = (
        safe_splits(trials, labels, min_runs=3)[1]
        if cv is None
        else make_splits(cv, trials, labels)
    )
    rows = np.concatenate([test for _, test in splits])
    codes = np.unique(labels, return_inverse=True)[1]
    log_shares = np.log(np.bincount(codes) / len(codes))
    fitted, priors, scales, alone, evidence = {}, {}, {}, {}, {}
    for name, model in models.items():
        fit = fit_and_hold_out(model, trials.pick(name), labels, splits)
        fitted[name], priors[name] = fit.model, fit.log_prior
        scales[name] = fit.size * size_of(fit.held_out)
        evidence[name] = np.tanh(fit.held_out / size_of(fit.held_out))
        alone[name] = posterior_weights(evidence[name][None], codes[rows], log_shares).item()
    weights = posterior_weights(np.stack(list(evidence.values())), codes[rows], log_shares)
    together = dict(zip(models, weights.tolist(), strict=True))
    held_out = {name: alone[name] * own for name, own in evidence.items()}
    return Fitted(fitted, fusion_of_modalities(priors, scales, together, alone), held_out, rows)

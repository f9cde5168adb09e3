"""The fusion of one model per modality, which ``HybridClassifier`` uses without views."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from .._splitting import Split, make_splits, safe_splits
from .._trials import PairedTrials
from ._log_odds import fit_and_hold_out, log_odds, size_of

# Candidate weights for evidence of unit size, and their prior: half on a modality being of no
# use, and the other half falling off exponentially, with a mean of 2.
_WEIGHTS = np.concatenate([[0], np.geomspace(0.05, 20, 28)])
_SLAB = _WEIGHTS[1:] * np.exp(-_WEIGHTS[1:] / 2)
_LOG_PRIOR = np.log(np.concatenate([[0.5], 0.5 * _SLAB / _SLAB.sum()]))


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


@dataclass
class ModalityFusion:
    """What was learned about each modality's model. Every dict is keyed by modality."""

    priors: dict[str, np.ndarray]  # the log prior within the model's own log-odds
    scales: dict[str, float]
    together: dict[str, float]  # its weight beside the other modality
    alone: dict[str, float]

    def evidence(
        self, models: Mapping[str, Any], trials: PairedTrials, modalities: Sequence[str]
    ) -> np.ndarray:
        """Return the weighted evidence of these modalities, shape (n_trials, n_classes)."""
        weights, parts = self.together if len(modalities) > 1 else self.alone, []
        for name in modalities:
            own = log_odds(models[name], trials.pick(name), self.priors[name])
            parts.append(weights[name] * np.tanh(own / self.scales[name]))
        return np.sum(parts, axis=0)

    def shares(self) -> dict[str, float]:
        """Return each modality's share in the decision."""
        total = sum(self.together.values())
        return {name: weight / total for name, weight in self.together.items()}

    view_shares = shares  # each modality is its own single view


def _inner_splits(cv: Any, trials: PairedTrials, labels: np.ndarray) -> list[Split]:
    if cv is not None:
        return make_splits(cv, trials, labels)
    # Half the runs would be too little to judge a model that is then given them all.
    return safe_splits(trials, labels, min_runs=3)[1]


def fit_modalities(
    models: Mapping[str, Any], trials: PairedTrials, labels: np.ndarray, cv: Any
) -> tuple[dict[str, Any], ModalityFusion, dict[str, np.ndarray], np.ndarray]:
    """Return the fitted models, their fusion, each modality's held-out evidence and its rows."""
    splits = _inner_splits(cv, trials, labels)
    rows = np.concatenate([test for _, test in splits])
    codes = np.unique(labels, return_inverse=True)[1]
    log_shares = np.log(np.bincount(codes) / len(codes))
    fitted, fusion, evidence = {}, ModalityFusion({}, {}, {}, {}), {}
    for name, model in models.items():
        fit = fit_and_hold_out(model, trials.pick(name), labels, splits)
        fitted[name], fusion.priors[name] = fit.model, fit.log_prior
        fusion.scales[name] = fit.size * size_of(fit.held_out)
        evidence[name] = np.tanh(fit.held_out / size_of(fit.held_out))
        fusion.alone[name] = posterior_weights(evidence[name][None], codes[rows], log_shares).item()
    together = posterior_weights(np.stack(list(evidence.values())), codes[rows], log_shares)
    fusion.together = dict(zip(models, together.tolist(), strict=True))
    return fitted, fusion, {name: fusion.alone[name] * e for name, e in evidence.items()}, rows

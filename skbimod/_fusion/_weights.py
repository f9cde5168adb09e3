"""How far to trust each modality's evidence."""

from itertools import product

import numpy as np
from scipy.special import logsumexp, softmax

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

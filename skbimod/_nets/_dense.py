"""``DenseClassifier``."""

import copy
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, Self

import mne
import numpy as np
import torch
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._trials import PairedTrials
from . import _fast_step
from ._base import Network
from ._batches import Rows, split_weights
from ._checks import check_counts, check_option, check_range, check_sizes
from ._perceptron import Perceptron, penalty


def _holds_signals(X: Any) -> bool:
    first = X[0] if isinstance(X, list | tuple) and X else X  # scikit-learn splits Epochs to lists
    return isinstance(first, PairedTrials | mne.BaseEpochs)


class DenseClassifier(Network):
    """A multilayer perceptron with ReLU units.

    It takes a feature matrix, which it does not scale, or :class:`PairedTrials`, whose channels
    it standardises and flattens. The defaults follow
    :class:`~sklearn.neural_network.MLPClassifier`: its initial weights, its stopping rule and its
    loss, the mean cross-entropy of a batch of ``n`` rows plus ``alpha * sum(W**2) / (2 * n)``.

    Parameters
    ----------
    hidden_layer_sizes : sequence of int, default=(200, 20)
        The number of units in each hidden layer. The default is the network of Hons et al. [1]_.
    alpha : float, default=1e-4
        The L2 penalty on the weights.
    dropout : float, default=0.0
        The probability of dropping a hidden unit in training.
    init : {"glorot", "truncated_normal"}, default="glorot"
        Glorot's uniform weights and biases, or normal weights of SD 0.1 cut at 2 SD with zero
        biases, as in Chiarelli et al. [2]_.
    lr : float, default=1e-3
        The learning rate.
    batch_size : int, default=200
        The number of trials in one step.
    max_epochs : int, default=200
        The largest number of passes over the data.
    tol : float or None, default=1e-4
        The fall in training loss that counts as progress. None never stops early.
    n_iter_no_change : int, default=10
        Stop after more than this many epochs in a row without progress.
    max_steps : int, optional
        The largest number of optimiser steps.
    snapshot_every : int, optional
        Keep a copy of the weights after every so many steps, for :meth:`staged_predict`.
    optimizer, criterion, train_split, class_weight, warm_start, callbacks, **kwargs
        As in skorch and scikit-learn. By default Adam minimises the cross-entropy and no trial is
        held out. ``kwargs`` takes names such as ``optimizer__weight_decay``.
    random_state, device, n_threads, verbose
        See :ref:`network-parameters`, which describes all the shared parameters.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    module_ : torch.nn.Module
        The trained network, which gives logits.
    history_ : skorch.history.History
        One row per epoch; also available as ``history``.
    n_iter_ : int
        The number of epochs run.
    n_steps_ : int
        The number of optimiser steps taken.
    n_features_in_ : int
        The number of inputs.

    References
    ----------
    .. [1] Hons, Kober, Wriessnegger and Wood (2026), doi:10.3389/fnrgo.2026.1696865.
    .. [2] Chiarelli, Croce, Merla and Zappasodi (2018), doi:10.1088/1741-2552/aaaf82.

    Examples
    --------
    >>> from skbimod import DenseClassifier
    >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], ["same", "differ", "differ", "same"]
    >>> DenseClassifier(random_state=0).fit(X, y).predict([[1, 1], [0, 1]]).tolist()
    ['same', 'differ']

    Chiarelli's network, with the weights kept at every 500th step:

    >>> net = DenseClassifier(
    ...     (64, 32, 16, 8), alpha=0, dropout=0.25, init="truncated_normal", lr=1e-4,
    ...     batch_size=90, max_epochs=2000, max_steps=2000, tol=None, snapshot_every=500,
    ... )
    >>> [step for step, labels in net.fit(X, y).staged_predict(X)]
    [500, 1000, 1500, 2000]
    """

    _module_params = ("hidden_layer_sizes", "dropout", "init")

    def __init__(
        self,
        hidden_layer_sizes: Sequence[int] = (200, 20),
        *,
        alpha: float = 1e-4,
        dropout: float = 0.0,
        init: Literal["glorot", "truncated_normal"] = "glorot",
        lr: float = 1e-3,
        batch_size: int = 200,
        max_epochs: int = 200,
        tol: float | None = 1e-4,
        n_iter_no_change: int = 10,
        max_steps: int | None = None,
        snapshot_every: int | None = None,
        optimizer: Any = torch.optim.Adam,
        criterion: Any = torch.nn.CrossEntropyLoss,
        train_split: Any = None,
        class_weight: Any = None,
        warm_start: bool = False,
        callbacks: list | None = None,
        random_state: Any = None,
        device: str = "cpu",
        n_threads: int | None = 1,
        verbose: int = 0,
        **kwargs: Any,
    ) -> None:
        self._store(locals())

    def staged_predict(self, X: Any) -> Iterator[tuple[int, np.ndarray]]:
        """Predict as the network would have at each snapshot, and at its last step.

        Parameters
        ----------
        X : array-like of shape (n_trials, n_features) or PairedTrials
            Input of the kind given to ``fit``.

        Yields
        ------
        step : int
            The optimiser steps taken until then.
        labels : ndarray of shape (n_trials,)
            The predictions.
        """
        check_is_fitted(self)
        if self.snapshot_every is None:
            raise ValueError("No snapshots were kept. Set snapshot_every and fit again.")
        rows = self.get_dataset(X)
        earlier = copy.copy(self)
        earlier.module_ = copy.deepcopy(earlier.module_)
        for step, weights in self._snapshots.items():
            if step < self.n_steps_:
                earlier.module_.load_state_dict(weights)
                yield step, earlier.predict(rows)
        yield self.n_steps_, self.predict(rows)

    def get_loss(self, y_pred: Any, y_true: Any, X: Any = None, training: bool = False) -> Any:
        """Return the criterion's loss; in training, with the L2 penalty."""
        loss, weights = super().get_loss(y_pred, y_true, X, training), split_weights(X)[1]
        if not (training and self.alpha):
            return loss
        size = len(y_true) if weights is None else float(weights.sum()) or math.inf
        return loss + self.alpha / size * penalty(self.module_)

    def fit_loop(self, X: Any, y: Any = None, epochs: int | None = None, **fit_params: Any) -> Self:
        """Run skorch's loop, with a faster step if nothing in use needs the plain one."""
        parts, training = (self.module_, self.criterion_, self.optimizer_), self._training
        weighted = self.class_weight is not None or training.sample_weight is not None
        customised = self._runs_user_code() or any(
            getattr(getattr(self, name), "__func__", None) is not method
            for name, method in _STOCK_METHODS.items()
        )
        if not (weighted or customised or fit_params) and _fast_step.supports(*parts):
            training.fast_step = _fast_step.FastStep(self.module_, self.optimizer_, self.alpha)
        try:
            return super().fit_loop(X, y, epochs, **fit_params)
        finally:
            training.fast_step = None

    @property
    def n_iter_(self) -> int:
        """The number of epochs run."""
        return len(self.history_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    def _check_params(self) -> None:
        super()._check_params()
        check_range(self, "alpha", *["tol"] * (self.tol is not None))
        check_range(self, "dropout", below=1)
        check_option(self, "init", ("glorot", "truncated_normal"))
        check_counts(self, "n_iter_no_change")
        check_counts(self, "snapshot_every", optional=True)

    def _read(self, X: Any, *, reset: bool) -> Rows:
        if reset:
            self._flattens, self._standardizer = _holds_signals(X), None
        elif _holds_signals(X) != self._flattens:
            kind = "PairedTrials" if self._flattens else "a feature matrix"
            raise ValueError(f"The network was fitted on {kind}; got {type(X).__name__}.")
        if not self._flattens:
            matrix = validate_data(self, X, dtype=np.float32, order="C", reset=reset)
            return Rows(lambda rows: torch.from_numpy(matrix.take(rows, axis=0)), len(matrix))
        rows = super()._read(X, reset=reset)
        if reset:
            self.n_features_in_ = sum(map(math.prod, self._standardizer.shapes.values()))
            self.__dict__.pop("feature_names_in_", None)
        return rows

    def _arrange(self, batch: dict[str, np.ndarray]) -> torch.Tensor:
        return torch.from_numpy(np.hstack([x.reshape(len(x), -1) for x in batch.values()]))

    def _build(self, n_classes: int) -> Perceptron:
        sizes = [self.n_features_in_, *check_sizes(self, "hidden_layer_sizes"), n_classes]
        return Perceptron(sizes, self.dropout, self.init, self._rng)

    def _take_step(self, step_fn: Callable, batch: tuple, **fit_params: Any) -> dict[str, Any]:
        step = super()._take_step(step_fn, batch, **fit_params)
        if self.snapshot_every and self.n_steps_ % self.snapshot_every == 0:
            self._snapshots[self.n_steps_] = {
                name: values.to("cpu", copy=True)
                for name, values in self.module_.state_dict().items()
            }
        return step

    def _should_stop(self, row: dict[str, Any], progress: dict[str, Any]) -> bool:
        if self.tol is None:
            return False
        if (loss := row.get("train_loss")) is None:  # the callback that records it is turned off
            loss = np.mean(self.history[-1, "batches", :, "train_loss"])
        best = progress.get("best", math.inf)
        progress["n_stalled"] = progress["n_stalled"] + 1 if loss > best - self.tol else 0
        progress["best"] = min(best, loss)
        return progress["n_stalled"] > self.n_iter_no_change


_STOCK_METHODS = {
    name: method
    for name, method in inspect.getmembers(DenseClassifier, inspect.isfunction)
    if name.startswith(("train_step", "get_", "on_", "infer", "notify", "run_"))
}

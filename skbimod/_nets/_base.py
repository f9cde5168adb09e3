"""What all the networks share: a skorch classifier that behaves as scikit-learn's do."""

import copy
import math
from contextlib import suppress
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from torch import nn

from .._trials import PairedTrials, check_labels, check_trials, listing
from ._batches import Rows, Standardizer
from ._checks import check_counts, check_range
from ._loop import StopTraining, TrainingLoop
from ._runtime import CPU, check_device, seeded_torch, torch_threads


class Network(TrainingLoop):
    """The base of the classifiers.

    A subclass builds its module in ``_build``. It may also change how ``X`` is read (``_read``),
    how gradients are found (``train_step_single``) and when training ends (``_train``).
    """

    # skorch takes any attribute for a parameter and rebuilds the module in set_params.
    get_params = BaseEstimator.get_params
    set_params = BaseEstimator.set_params
    get_metadata_routing = BaseEstimator.get_metadata_routing
    _get_param_names = vars(BaseEstimator)["_get_param_names"]
    __repr__ = BaseEstimator.__repr__
    __setattr__ = object.__setattr__
    __delattr__ = object.__delattr__

    def __init__(
        self,
        *,
        lr: float,
        batch_size: int,
        max_epochs: int,
        max_steps: int | None,
        callbacks: list | None,
        random_state: Any,
        device: str,
        n_threads: int | None,
        verbose: int,
    ) -> None:
        self.lr = lr
        self.batch_size = batch_size
        self.max_epochs = max_epochs
        self.max_steps = max_steps
        self.callbacks = callbacks
        self.random_state = random_state
        self.device = device
        self.n_threads = n_threads
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Train from new weights.

        Parameters
        ----------
        X : PairedTrials
            The training trials, or whatever else the class accepts.
        y : array-like of shape (n_trials,)
            Their labels.

        Returns
        -------
        self
            The fitted network.
        """
        self.__dict__.pop("module_", None)
        return self.partial_fit(X, y)

    def partial_fit(self, X: Any, y: ArrayLike, classes: ArrayLike | None = None) -> Self:
        """Train on from the present weights, for up to ``max_epochs`` and ``max_steps`` more.

        Parameters
        ----------
        X : PairedTrials
            The training trials, or whatever else the class accepts. The first call sets the
            scale of each channel.
        y : array-like of shape (n_trials,)
            Their labels.
        classes : array-like of shape (n_classes,), optional
            All labels, if the first call's ``y`` lacks some.

        Returns
        -------
        self
            The fitted network.
        """
        self._check_params()
        first = not self.initialized_
        rows = self._read(X, reset=first)
        labels = check_labels(y, len(rows))
        if first:
            self._classes = np.unique(labels if classes is None else classes)
            if len(self._classes) < 2:
                raise ValueError(f"y has only one class, {labels[0]}; a network needs two or more.")
        rows.y = self._encode(labels)
        try:
            with torch_threads(self.n_threads):
                if first:
                    self.initialize()
                self._move(check_device(self.device))
                self._last_step = self.n_steps_ + (self.max_steps or math.inf)
                self.notify("on_train_begin", X=X, y=y)
                with suppress(StopTraining):
                    self._train(X, rows)
                self.notify("on_train_end", X=X, y=y)
        except BaseException:
            if first:
                self.__dict__.pop("module_", None)
            raise
        self.optimizer_.zero_grad()
        self.module_.eval()
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each class.

        Parameters
        ----------
        X : PairedTrials
            Input of the kind given to ``fit``, with the same channels, rates and lengths.

        Returns
        -------
        ndarray of shape (n_trials, n_classes)
            The columns follow ``classes_``.
        """
        check_is_fitted(self)
        self._move(check_device(self.device, fall_back=True))
        with torch_threads(self.n_threads):
            probabilities = self.forward(X).detach().double().softmax(dim=1).numpy()
        if not np.isfinite(probabilities).all():
            raise ValueError("The network's output is not finite. Scale the input, or lower lr.")
        return probabilities

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable label.

        Parameters
        ----------
        X : PairedTrials
            Input of the kind given to ``fit``, with the same channels, rates and lengths.

        Returns
        -------
        ndarray of shape (n_trials,)
            The labels.
        """
        codes = self.predict_proba(X).argmax(axis=1)
        # Scoring callbacks pass the training data set, whose targets are class numbers.
        return codes if isinstance(X, Rows) else self._classes[codes]

    @property
    def classes_(self) -> np.ndarray:
        """The labels, sorted."""
        check_is_fitted(self)
        return self._classes

    @property
    def initialized_(self) -> bool:
        """Whether the module has been built."""
        return "module_" in vars(self)

    def __sklearn_is_fitted__(self) -> bool:
        return self.initialized_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def __getstate__(self) -> dict[str, Any]:
        if self.initialized_ and self._device != CPU:
            twin = object.__new__(type(self))
            twin.__dict__.update(copy.deepcopy(vars(self)))
            twin._move(CPU)
            return twin.__dict__
        return dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    def initialize(self) -> Self:
        """Build the module, optimiser, callbacks and history; ``fit`` calls this."""
        if "_classes" not in vars(self):
            raise ValueError("The network reads its sizes from the data. Call fit.")
        seed = self.random_state
        if isinstance(seed, np.random.RandomState | np.random.Generator):
            seed = int.from_bytes(seed.bytes(8))
        self._rng = np.random.default_rng(seed)
        with seeded_torch(self._rng, CPU):
            self._start(self._build(len(self._classes)))
        return self.initialize_callbacks()

    def get_dataset(self, X: Any, y: None = None) -> Rows:
        """Check ``X`` against what ``fit`` saw, and wrap it for reading in batches."""
        check_is_fitted(self)
        return X if isinstance(X, Rows) else self._read(X, reset=False)

    def _encode(self, labels: np.ndarray) -> np.ndarray:
        if not (known := np.isin(labels, self._classes)).all():
            raise ValueError(
                f"y holds {listing(np.unique(labels[~known]))}, but the classes are "
                f"{listing(self._classes)}. Give all classes to the first partial_fit."
            )
        return np.searchsorted(self._classes, labels).astype(np.int64)

    # What subclasses change.

    def _check_params(self) -> None:
        check_counts(self, "batch_size", "max_epochs")
        check_counts(self, "max_steps", "n_threads", optional=True)
        check_range(self, "lr", zero=False)

    def _build(self, n_classes: int) -> nn.Module:
        raise NotImplementedError

    def _modalities(self, trials: PairedTrials) -> tuple[str, ...]:
        """Name the modalities to learn from."""
        return trials.modalities

    def _arrange(self, batch: dict[str, np.ndarray]) -> Any:
        """Turn each modality's standardised batch into the module's input."""
        return tuple(torch.from_numpy(data) for data in batch.values())

    def _read(self, X: Any, *, reset: bool) -> Rows:
        """Check ``X`` and wrap it; with ``reset``, first learn its shapes and scales."""
        trials = check_trials(X)
        if reset:
            self._standardizer = Standardizer(trials, self._modalities(trials))
        return self._standardizer.rows(trials, self._arrange)

    def _train(self, X: Any, rows: Rows) -> None:
        for _ in self._epochs(rows, self.max_epochs):
            pass

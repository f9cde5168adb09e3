"""What all the networks share: a skorch classifier that behaves as scikit-learn's do."""

import copy
import math
import warnings
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from typing import Any, Self

import numpy as np
import torch
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from skorch.utils import is_dataset, to_device
from torch import nn

from .._running import RunningFit
from .._trials import PairedTrials, check_labels, check_trials, listing
from ._batches import Rows, Standardizer, unwrap
from ._loop import QuickHistory, StopTraining, Training
from ._resume import RecordEpochs
from ._runtime import CPU, check_device, own_generator, seeded_torch, torch_threads
from ._split import apply_split
from ._storage import StoredNetwork
from ._weights import check_sample_weight, class_factors

# A module that is rebuilt because one of these changed can keep its weights.
_KEEP_WEIGHTS = {"dropout", "fusion_dropout", "bfloat16", "channels_last"}


class Network(StoredNetwork):
    """The base of the classifiers. A subclass builds its module in ``_build``."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **fit_params: Any) -> Self:
        """Train from new weights, or from the present ones if ``warm_start`` is set.

        Parameters
        ----------
        X : PairedTrials
            The training trials, or whatever else the class accepts.
        y : array-like of shape (n_trials,)
            Their labels. Leave them out if ``X`` is a skorch ``Dataset`` that holds them.
        sample_weight : array-like of shape (n_trials,), optional
            The weight of each trial in the loss.
        **fit_params : dict
            ``groups`` goes to ``train_split``, and any other to the module's ``forward``.

        Returns
        -------
        self
            The fitted network.
        """
        self.initialized_ = self.initialized_ and bool(self.warm_start)
        return self.partial_fit(X, y, sample_weight=sample_weight, **fit_params)

    def partial_fit(
        self,
        X: Any,
        y: Any = None,
        classes: Any = None,
        sample_weight: Any = None,
        **fit_params: Any,
    ) -> Self:
        """Continue training, for up to ``max_epochs`` more epochs and ``max_steps`` more steps.

        The arguments are those of :meth:`fit`. The first call sets the scale of each channel, and
        needs all the labels as ``classes`` if its ``y`` lacks some.
        """
        self._check_params()
        if self.initialized_ and (changed := self._outdated - _KEEP_WEIGHTS):
            message = f"Training starts from new weights, as {listing(sorted(changed))} changed."
            warnings.warn(message, stacklevel=2)
            classes, self.initialized_ = self._classes, False
        first = not self.initialized_
        X, y = unwrap(X, y)
        labels = check_labels(y, len(self._read(X, reset=first)))
        if first:
            self._classes = np.unique(labels if classes is None else classes)
            if len(self._classes) < 2:
                raise ValueError(f"y has only one class, {labels[0]}; a network needs two or more.")
        recorder = RecordEpochs(RunningFit(self, X, labels, sample_weight, fit_params))
        weights = check_sample_weight(sample_weight, len(labels))
        groups = fit_params.pop("groups", None)
        training = Training(weights, groups, sets_scale=first, recorder=recorder)
        try:
            with torch_threads(self.n_threads):
                if first:
                    self.initialize()
                self._train(training, X, labels, **fit_params)
        except BaseException:
            self.initialized_ = not first
            raise
        finally:
            self._training = Training()
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each class, with one column per entry of ``classes_``.

        ``X`` must be of the kind given to ``fit``, with the same channels, rates and lengths.
        """
        output = self.forward(X)
        output = (output[0] if isinstance(output, tuple) else output).detach().double()
        if self.predict_nonlinearity == "auto":
            output = output if self._returns_probabilities() else output.softmax(dim=1)
        elif self.predict_nonlinearity is not None:
            output = self.predict_nonlinearity(output)
        if not output.isfinite().all():
            raise ValueError("The network's output is not finite. Scale the input, or lower lr.")
        return output.cpu().numpy()

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable label of each trial."""
        codes = self.predict_proba(X).argmax(axis=1)
        return self._classes[codes]

    def forward_iter(self, X: Any, training: bool = False, device: Any = "cpu") -> Iterator:
        """Yield the module's output batch by batch, in the order of ``X``."""
        dataset = self.get_dataset(X)
        self._move(check_device(self.device, fall_back=True))
        for batch in self.get_iterator(dataset):
            with torch_threads(self.n_threads):
                output = self.evaluation_step(batch, training=training)
            yield to_device(output, device)

    @property
    def classes_(self) -> np.ndarray:
        """The labels, sorted."""
        check_is_fitted(self)
        return self._classes

    def __sklearn_is_fitted__(self) -> bool:
        return self.initialized_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def initialize(self) -> Self:
        """Build the components, once ``fit`` or ``load_params`` has found the input's sizes."""
        self.check_training_readiness()
        if "_classes" in vars(self):
            self._rng = own_generator(self.random_state)
            self._split_seed = int(copy.deepcopy(self._rng).integers(2**32))
            self._device, self._outdated, self._training = CPU, frozenset(), Training()
            self._snapshots: dict[int, dict] = {}
            self.history_, self.n_steps_ = QuickHistory(), 0
            with seeded_torch(self._rng, CPU):
                self._initialize("callbacks", "module", "criterion", "optimizer", "history")
            self.initialized_ = True
        return self

    def initialize_module(self) -> Self:
        """Build ``module_`` for the sizes of the input."""
        self.module_ = self._build(len(self._classes))
        return self

    def get_params_for_optimizer(self, prefix: str, named_parameters: Any) -> tuple[tuple, dict]:
        """Return the optimiser's arguments. Adam is fused for the layers of this package."""
        args, options = super().get_params_for_optimizer(prefix, named_parameters)
        chosen = options.keys() & {"fused", "foreach", "differentiable"}
        if self.optimizer is torch.optim.Adam and not (chosen or self._has_own_module()):
            # The fused kernel updates the wrong elements of a parameter that is not contiguous.
            contiguous = all(p.is_contiguous() for p in self.module_.parameters())
            options["fused"] = contiguous and hasattr(torch, "_fused_adam_")
        return args, options

    def get_dataset(self, X: Any, y: Any = None) -> Any:
        """Check ``X`` against what ``fit`` saw, and wrap it for reading in batches."""
        if not self.initialized_:
            check_is_fitted(self)
        X, y = unwrap(X, y)
        if is_dataset(X):
            return X
        rows = self._read(X, reset=False)
        return rows if y is None else rows.labelled(check_labels(y, len(rows)), self._classes)

    def get_split_datasets(self, X: Any, y: Any = None, **fit_params: Any) -> tuple[Any, Any]:
        """Return the training set and the validation set, which is None by default."""
        rows, groups = self.get_dataset(X, y), fit_params.get("groups", self._training.groups)
        rows.weights = self._training.sample_weight
        if groups is not None and not self.train_split:
            raise ValueError("groups is used only by train_split, which is None. Set it.")
        train, valid = self._split(rows, groups)
        if self.class_weight is not None:
            factors = class_factors(self.class_weight, self._classes, train)
            for part in filter(None, {train, valid, self._training.held}):
                part.weights = factors[part.codes] * (1 if part.weights is None else part.weights)
        if getattr(train, "weights", None) is not None and self.batch_size == 1:
            raise ValueError("Weights compare the trials of a batch. Use a batch_size above 1.")
        return train, valid

    def _train(self, training: Training, X: Any, labels: np.ndarray, **fit_params: Any) -> None:
        self._training = training
        self._update_module()
        # With a copy, adding a callback does not change how one of our own modules trains.
        rng = self._rng if "module" in self._module_params else copy.deepcopy(self._rng)
        # Only the user's code draws from torch's global generator.
        with seeded_torch(rng, self._device) if self._runs_user_code() else nullcontext():
            self.notify("on_train_begin", X=X, y=labels)
            self._update_module()  # a callback such as InputShapeSetter may have set parameters
            first_step = training.progress.setdefault("first_step", self.n_steps_)
            training.last_step = first_step + (self.max_steps or math.inf)
            with suppress(StopTraining):
                self.fit_loop(X, labels, **fit_params)
            self.notify("on_train_end", X=X, y=labels)
        self.module_.zero_grad()
        self.module_.eval()

    def _update_components(self, params: dict[str, Any]) -> None:
        if any(name.startswith("criterion") for name in params):
            self._move(CPU)
        if "random_state" in params:
            self._rng.bit_generator.state = own_generator(self.random_state).bit_generator.state
        super()._update_components(params)

    def _update_module(self) -> None:
        """Rebuild the module if its parameters changed, and move it to the device."""
        if self._outdated:
            self._move(CPU)
            weights, moments = self.module_.state_dict(keep_vars=True), self.optimizer_.state_dict()
            with seeded_torch(self._rng, CPU):
                self._initialize("module", "optimizer")
            if self._outdated <= _KEEP_WEIGHTS:
                self.module_.load_state_dict(weights)
                self.optimizer_.load_state_dict(moments)
                for name, parameter in self.module_.named_parameters():
                    parameter.requires_grad_(weights[name].requires_grad)
            self._outdated = frozenset()
        self._move(check_device(self.device))

    # What subclasses change.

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

    def _split(self, rows: Rows, groups: Any) -> tuple[Rows, Rows | None]:
        if not self.train_split:
            return rows, None
        train, valid = apply_split(self.train_split, rows, groups, self._split_seed)
        if self._training.sets_scale and getattr(train, "trials", None) is not None:
            self._standardizer.learn_scales(train.trials)  # without the validation trials
        return train, None if valid is None else self.get_dataset(valid)

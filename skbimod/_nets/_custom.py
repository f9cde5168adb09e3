"""``PairedNetClassifier``."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

import torch
from torch import nn

from .._trials import MODALITIES, PairedTrials
from ._base import Network
from ._batches import split_weights
from ._checks import check_option


class PairedNetClassifier(Network):
    """Train your own torch module on paired trials.

    The module is called as ``module(eeg, fnirs)`` and returns logits of shape
    (n_trials, n_classes). Each argument is a float32 tensor of shape
    (n_trials, n_channels, n_times), standardised by channel with the training data's mean and SD,
    or None if ``X`` lacks that modality. With ``modality``, the module takes that one tensor only.
    With ``criterion=torch.nn.NLLLoss`` it must return probabilities, as in skorch.

    Parameters
    ----------
    module : callable or torch.nn.Module
        The module's class, or a function that builds one. It receives those of ``eeg_shape``,
        ``fnirs_shape`` and ``n_classes`` that its signature names; a shape is
        (n_channels, n_times), or None. With ``modality`` it can also name braindecode's
        ``n_chans``, ``n_times``, ``n_outputs`` and ``sfreq``. An instance is copied at each ``fit``
        and trained from the weights that it has.
    modality : {"eeg", "fnirs"}, optional
        The only input of a module that takes one, such as braindecode's ``EEGNet``.
    module_params : dict, optional
        Further arguments of ``module``. One of them can also be set as ``module__name``.
    lr : float, default=1e-3
        The learning rate.
    batch_size : int, default=32
        The number of trials in one step.
    max_epochs : int, default=50
        The number of passes over the data.
    max_steps : int, optional
        The largest number of optimiser steps.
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
    n_steps_ : int
        The number of optimiser steps taken.

    Examples
    --------
    >>> import numpy as np
    >>> import torch
    >>> from skbimod import PairedNetClassifier, PairedTrials
    >>> class PowerAndMean(torch.nn.Module):
    ...     def __init__(self, eeg_shape, fnirs_shape, n_classes):
    ...         super().__init__()
    ...         self.linear = torch.nn.Linear(eeg_shape[0] + fnirs_shape[0], n_classes)
    ...
    ...     def forward(self, eeg, fnirs):
    ...         return self.linear(torch.cat([eeg.var(dim=2).log(), fnirs.mean(dim=2)], dim=1))
    >>> rng = np.random.default_rng(0)
    >>> eeg, fnirs = rng.normal(0, 1e-5, (20, 4, 50)), rng.normal(0, 1e-6, (20, 2, 10))
    >>> X = PairedTrials.from_arrays(eeg, fnirs, eeg_sfreq=50, fnirs_sfreq=10)
    >>> PairedNetClassifier(PowerAndMean).fit(X, ["rest", "task"] * 10).module_.linear
    Linear(in_features=6, out_features=2, bias=True)
    """

    modality = None
    _module_params = ("module", "module_params", "modality")

    def __init__(
        self,
        module: Callable[..., nn.Module],
        *,
        modality: Literal["eeg", "fnirs"] | None = None,
        module_params: Mapping[str, Any] | None = None,
        lr: float = 1e-3,
        batch_size: int = 32,
        max_epochs: int = 50,
        max_steps: int | None = None,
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

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; ``deep`` adds each of ``module_params`` as ``module__name``."""
        nested = self.module_params if deep and isinstance(self.module_params, Mapping) else {}
        return {f"module__{key}": value for key, value in nested.items()} | super().get_params(deep)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, with ``module__name`` for those of the module, and return the network."""
        names = [name for name in params if name.startswith("module__") and name not in vars(self)]
        if nested := {name.removeprefix("module__"): params.pop(name) for name in names}:
            given = params.get("module_params", self.module_params)
            params["module_params"] = {**(given or {}), **nested}
        return super().set_params(**params)

    def infer(self, x: Any, **fit_params: Any) -> Any:
        """Return the module's output for one batch of inputs."""
        inputs = split_weights(x)[0]
        inputs = inputs if isinstance(inputs, tuple | list) else [inputs]
        expected = len(inputs[0]), len(self._classes)
        if self.modality is None:
            present = dict(zip(self._standardizer.shapes, inputs, strict=False))
            inputs = [present.get(name) for name in MODALITIES]
        output = super().infer(inputs, **fit_params)
        logits = output[0] if isinstance(output, tuple) else output
        if getattr(logits, "shape", None) != expected:
            got = tuple(logits.shape) if hasattr(logits, "shape") else type(logits).__name__
            raise ValueError(
                f"The module must return logits of shape (n_trials, n_classes), here {expected}; "
                f"got {got}."
            )
        return output

    def _check_params(self) -> None:
        super()._check_params()
        if self.modality is not None:
            check_option(self, "modality", MODALITIES)

    def _modalities(self, trials: PairedTrials) -> tuple[str, ...]:
        return trials.modalities if self.modality is None else (self.modality,)

    def _build(self, n_classes: int) -> nn.Module:
        module: Any = self.module
        options = {**(self.module_params or {}), **self.get_params_for("module")}
        if isinstance(module, nn.Module):
            if options:
                raise ValueError("module_params needs the module's class, not an instance of it.")
            module = copy.deepcopy(module).cpu()
        elif callable(module):
            named, sizes = inspect.signature(module).parameters, self._input_sizes(n_classes)
            module = module(**{name: sizes[name] for name in sizes if name in named} | options)
        if not isinstance(module, nn.Module):
            raise TypeError(
                f"module must be a torch.nn.Module, or something that builds one; got {module!r}."
            )
        try:
            inspect.signature(module.forward).bind_partial(*[None] * (1 if self.modality else 2))
        except TypeError:
            raise TypeError("The module takes one input. Set modality='eeg' or 'fnirs'.") from None
        return module

    def _input_sizes(self, n_classes: int) -> dict[str, Any]:
        shapes = self._standardizer.shapes
        sizes = {"n_classes": n_classes, **{f"{key}_shape": shapes.get(key) for key in MODALITIES}}
        if self.modality is not None:
            sizes["n_chans"], sizes["n_times"] = shapes[self.modality]
            sizes |= {"n_outputs": n_classes, "sfreq": self._standardizer.sfreq(self.modality)}
        return sizes

    def _returns_probabilities(self) -> bool:
        return isinstance(self.criterion_, nn.NLLLoss)

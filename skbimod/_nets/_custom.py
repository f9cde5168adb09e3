"""``PairedNetClassifier``."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from .._trials import MODALITIES
from ._base import Network
from ._batches import Rows
from ._runtime import seeded_torch

_PREFIX = "module__"


class PairedNetClassifier(Network):
    """Train your own torch module on paired trials, with Adam and the cross-entropy.

    The module is called as ``module(eeg, fnirs)`` and returns logits of shape
    (n_trials, n_classes). Each argument is a float32 tensor of shape
    (n_trials, n_channels, n_times), standardised by channel with the training data's mean and SD,
    or None if ``X`` lacks that modality.

    Parameters
    ----------
    module : callable or torch.nn.Module
        The module's class, or a function that builds one. It receives those of ``eeg_shape``,
        ``fnirs_shape`` and ``n_classes`` that its signature names; a shape is
        (n_channels, n_times), or None. An instance is copied at each ``fit`` and trained from the
        weights that it has.
    module_params : dict, optional
        Further arguments of ``module``. In ``set_params`` and in a search, ``module__name`` sets
        one of them.
    lr : float, default=1e-3
        Adam's learning rate.
    batch_size : int, default=32
        The rows in one step.
    max_epochs : int, default=50
        The passes over the data.
    max_steps : int, optional
        The most optimiser steps.
    callbacks : list of skorch.callbacks.Callback, optional
        Called during training.
    random_state : int, optional
        Fixes the shuffling, and all that the module draws from torch's generator.
    device : str, default="cpu"
        Where torch computes.
    n_threads : int or None, default=1
        Torch's threads while this network runs; None leaves torch's setting.
    verbose : int, default=0
        Print a line an epoch if positive.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    module_ : torch.nn.Module
        The trained network, which gives logits.
    history_ : skorch.history.History
        A row an epoch; also available as ``history``.
    n_steps_ : int
        The optimiser steps taken.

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

    def __init__(
        self,
        module: Callable[..., nn.Module],
        *,
        module_params: Mapping[str, Any] | None = None,
        lr: float = 1e-3,
        batch_size: int = 32,
        max_epochs: int = 50,
        max_steps: int | None = None,
        callbacks: list | None = None,
        random_state: Any = None,
        device: str = "cpu",
        n_threads: int | None = 1,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            lr=lr,
            batch_size=batch_size,
            max_epochs=max_epochs,
            max_steps=max_steps,
            callbacks=callbacks,
            random_state=random_state,
            device=device,
            n_threads=n_threads,
            verbose=verbose,
        )
        self.module = module
        self.module_params = module_params

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters.

        Parameters
        ----------
        deep : bool, default=True
            Also give each entry of ``module_params`` as ``module__name``.

        Returns
        -------
        dict
            The value of each parameter.
        """
        nested = self.module_params if deep and isinstance(self.module_params, Mapping) else {}
        return super().get_params(deep) | {_PREFIX + name: value for name, value in nested.items()}

    def set_params(self, **params: Any) -> Self:
        """Set parameters, which take effect at the next ``fit``.

        Parameters
        ----------
        **params : dict
            Parameters of the constructor, and ``module__name`` for those of the module.

        Returns
        -------
        self
            The network.
        """
        names = [name for name in params if name.startswith(_PREFIX)]
        nested = {name.removeprefix(_PREFIX): params.pop(name) for name in names}
        super().set_params(**params)
        if nested:
            self.module_params = {**(self.module_params or {}), **nested}
        return self

    def infer(self, x: Any) -> torch.Tensor:
        """Return the module's logits for one batch of inputs."""
        logits = super().infer(x)
        expected = next(len(part) for part in x if part is not None), len(self._classes)
        if getattr(logits, "shape", None) != expected:
            got = tuple(logits.shape) if hasattr(logits, "shape") else type(logits).__name__
            raise ValueError(
                f"The module must return logits of shape (n_trials, n_classes), here {expected}; "
                f"got {got}."
            )
        return logits

    def _arrange(self, batch: dict[str, np.ndarray]) -> tuple[torch.Tensor | None, ...]:
        return tuple(
            torch.from_numpy(batch[name]) if name in batch else None for name in MODALITIES
        )

    def _build(self, n_classes: int) -> nn.Module:
        if isinstance(self.module, nn.Module):
            if self.module_params:
                raise ValueError("module_params needs the module's class, not an instance of it.")
            return copy.deepcopy(self.module).cpu()
        module: Any = self.module
        if callable(module):
            sizes: dict[str, Any] = {"n_classes": n_classes}
            sizes |= {f"{name}_shape": self._standardizer.shapes.get(name) for name in MODALITIES}
            named = inspect.signature(module).parameters
            wanted = {name: size for name, size in sizes.items() if name in named}
            module = module(**{**wanted, **(self.module_params or {})})
        if not isinstance(module, nn.Module):
            raise TypeError(
                f"module must be a torch.nn.Module, or something that builds one; got {module!r}."
            )
        return module

    def _train(self, X: Any, rows: Rows) -> None:
        # Torch's own layers draw from its global generator.
        with seeded_torch(self._rng, self._device):
            super()._train(X, rows)

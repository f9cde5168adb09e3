"""``BimodalCNNClassifier`` and ``UnimodalCNNClassifier``."""

from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import nn

from .._trials import MODALITIES, NAMES, PairedTrials
from ._checks import check_counts, check_option, check_range
from ._cooney import LateFusion, SingleStepGRU, subnet
from ._layers import Dropout, HeLinear
from ._two_phase import TwoPhaseNetwork

_ACTIVATIONS = {"elu": nn.ELU, "leaky_relu": nn.LeakyReLU}


class _CNN(TwoPhaseNetwork):
    """What the two networks share: the subnet of one modality."""

    _module_params = (
        "modality", "activation", "n_filters", "filter_length", "dropout", "deep",
        "n_deep_filters", "deep_filter_length", "dense_size", "gru_size", "fusion_dropout",
    )  # fmt: skip

    def _check_params(self) -> None:
        super()._check_params()
        check_option(self, "activation", _ACTIVATIONS)
        check_counts(self, "n_filters", "filter_length")
        check_range(self, "dropout", below=1)

    def _subnet(self, modality: str, n_outputs: int, *deeper: tuple[int, int]) -> nn.Sequential:
        shape = self._standardizer.shapes[modality]
        blocks = [(self.n_filters, self.filter_length), *deeper]
        if shape[1] < (needed := 1 + sum(length - 1 for _, length in blocks)):
            raise ValueError(
                f"The {NAMES[modality]} trials have {shape[1]} samples, and the convolutions need "
                f"{needed}. Cut longer trials, Resample them, or shorten filter_length"
                f"{' or deep_filter_length' if deeper else ''}."
            )
        dropout = Dropout(self.dropout, self._rng)
        return subnet(shape, blocks, n_outputs, _ACTIVATIONS[self.activation], dropout)


class BimodalCNNClassifier(_CNN):
    """The convolutional network of Cooney et al. [1]_, with a subnet for each modality.

    A subnet is a temporal and a spatial convolution, batch normalisation, activation, dropout
    and a dense layer. The two outputs are joined and pass through a GRU, activation, dropout, a
    dense layer and activation. The modalities may differ in rate and length, and each channel is
    standardised with the training data's mean and SD.

    With ``validation_fraction``, training stops early in two phases. The first finds the epoch
    of best validation accuracy. The second resumes from there on all trials until the validation
    loss falls to that epoch's training loss, for at most as many epochs again.

    Parameters
    ----------
    activation : {"elu", "leaky_relu"}, default="elu"
        The activation function throughout.
    n_filters : int, default=40
        The number of filters in the temporal convolution, and in the spatial one.
    filter_length : int, default=5
        The length of the temporal filters, in samples.
    dropout : float, default=0.1
        The probability of dropping a unit after a convolution.
    deep : bool, default=False
        Add a second block of convolution, batch normalisation, activation and dropout.
    n_deep_filters : int, default=20
        The number of filters in that block.
    deep_filter_length : int, default=20
        Their length, in samples.
    dense_size : int, default=500
        The number of outputs of each subnet.
    gru_size : int, default=250
        The number of units in the GRU.
    fusion_dropout : float, default=0.2
        The probability of dropping a unit after the GRU.
    lr : float, default=1e-3
        The learning rate.
    batch_size : int, default=32
        The number of trials in one step.
    max_epochs : int, default=50
        The number of passes over the data; with early stopping, the limit of the first phase.
    max_steps : int, optional
        The largest number of optimiser steps.
    lr_milestones : sequence of int, default=(20, 25)
        The learning rate falls tenfold after each of these epochs.
    validation_fraction : float, optional
        The share of each class's trials to hold out for early stopping in two phases. By
        default, none is held out and training runs for ``max_epochs``.
    patience : int, default=20
        The first phase ends after this many epochs without a gain in validation accuracy.
    sampler : imblearn sampler, optional
        Such as :class:`PairedSMOTE`. It sees the training part only, and all trials in the
        second phase.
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
        One row per epoch, with its ``phase`` and ``lr``; also available as ``history``.
    n_steps_ : int
        The number of optimiser steps taken.

    References
    ----------
    .. [1] Cooney, Folli and Coyle (2022), doi:10.1109/TBME.2021.3132861.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import BimodalCNNClassifier, PairedTrials
    >>> rng = np.random.default_rng(0)
    >>> y = np.array(["rest", "task"] * 30)
    >>> eeg, fnirs = rng.normal(0, 1e-5, (60, 4, 50)), rng.normal(0, 1e-6, (60, 2, 10))
    >>> fnirs[y == "task"] += 3e-6
    >>> X = PairedTrials.from_arrays(eeg, fnirs, eeg_sfreq=50, fnirs_sfreq=10)
    >>> net = BimodalCNNClassifier(n_filters=8, dense_size=32, max_epochs=20, random_state=0)
    >>> net.fit(X[:50], y[:50]).predict(X[50:54]).tolist()
    ['rest', 'task', 'rest', 'task']
    """

    def __init__(
        self,
        *,
        activation: Literal["elu", "leaky_relu"] = "elu",
        n_filters: int = 40,
        filter_length: int = 5,
        dropout: float = 0.1,
        deep: bool = False,
        n_deep_filters: int = 20,
        deep_filter_length: int = 20,
        dense_size: int = 500,
        gru_size: int = 250,
        fusion_dropout: float = 0.2,
        lr: float = 1e-3,
        batch_size: int = 32,
        max_epochs: int = 50,
        max_steps: int | None = None,
        lr_milestones: Sequence[int] = (20, 25),
        validation_fraction: float | None = None,
        patience: int = 20,
        sampler: Any = None,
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

    def _check_params(self) -> None:
        super()._check_params()
        check_counts(self, "n_deep_filters", "deep_filter_length", "dense_size", "gru_size")
        check_range(self, "fusion_dropout", below=1)

    def _modalities(self, trials: PairedTrials) -> tuple[str, ...]:
        return MODALITIES

    def _build(self, n_classes: int) -> LateFusion:
        deeper = [(self.n_deep_filters, self.deep_filter_length)] if self.deep else []
        eeg, fnirs = (self._subnet(name, self.dense_size, *deeper) for name in MODALITIES)
        activation = _ACTIVATIONS[self.activation]
        head = nn.Sequential(
            SingleStepGRU(2 * self.dense_size, self.gru_size),
            activation(),
            Dropout(self.fusion_dropout, self._rng),
            HeLinear(self.gru_size, n_classes),
            activation(),
        )
        return LateFusion(eeg, fnirs, head)


class UnimodalCNNClassifier(_CNN):
    """The one-modality network that Cooney et al. [1]_ compare their bimodal one with.

    It is the first block of a subnet of :class:`BimodalCNNClassifier` followed by a linear
    classifier, and is trained in the same way.

    Parameters
    ----------
    modality : {"eeg", "fnirs"}, default="eeg"
        The modality to learn from. The other is ignored and may be absent.
    activation, n_filters, filter_length, dropout, lr, batch_size, max_epochs, max_steps
        As in :class:`BimodalCNNClassifier`, with the same defaults.
    lr_milestones, validation_fraction, patience, sampler
        The schedule, early stopping and oversampling of :class:`BimodalCNNClassifier`.
    optimizer, criterion, train_split, class_weight, warm_start, callbacks, **kwargs
        As in skorch and scikit-learn. By default Adam minimises the cross-entropy and no trial is
        held out. ``kwargs`` takes names such as ``optimizer__weight_decay``.
    random_state, device, n_threads, verbose
        See :ref:`network-parameters`, which describes all the shared parameters.

    Attributes
    ----------
    classes_, module_, history_, n_steps_
        As in :class:`BimodalCNNClassifier`.

    References
    ----------
    .. [1] Cooney, Folli and Coyle (2022), doi:10.1109/TBME.2021.3132861.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials, UnimodalCNNClassifier
    >>> fnirs = np.random.default_rng(0).normal(0, 1e-6, (40, 2, 30))
    >>> X = PairedTrials.from_arrays(fnirs=fnirs, fnirs_sfreq=10)
    >>> net = UnimodalCNNClassifier("fnirs", max_epochs=1, validation_fraction=0.2)
    >>> net.fit(X, ["rest", "task"] * 20).history[:, "phase"]
    [1, 2]
    """

    def __init__(
        self,
        modality: Literal["eeg", "fnirs"] = "eeg",
        *,
        activation: Literal["elu", "leaky_relu"] = "elu",
        n_filters: int = 40,
        filter_length: int = 5,
        dropout: float = 0.1,
        lr: float = 1e-3,
        batch_size: int = 32,
        max_epochs: int = 50,
        max_steps: int | None = None,
        lr_milestones: Sequence[int] = (20, 25),
        validation_fraction: float | None = None,
        patience: int = 20,
        sampler: Any = None,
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

    def _check_params(self) -> None:
        super()._check_params()
        check_option(self, "modality", MODALITIES)

    def _modalities(self, trials: PairedTrials) -> tuple[str, ...]:
        return (self.modality,)

    def _build(self, n_classes: int) -> nn.Sequential:
        return self._subnet(self.modality, n_classes)

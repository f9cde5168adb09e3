"""``RecurrentCNNClassifier``."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import torch
from sklearn.utils.validation import check_array

from .._features import ScalpTensorizer, ScalpTensors, fill_grids, stack_frames
from .._trials import Channels, PairedTrials, Signals
from ._base import Network
from ._batches import Rows
from ._checks import check_counts, check_option, check_range, check_sizes
from ._ghonchi import RecurrentCNN
from ._layers import Dropout


def _from_dense(X: Any) -> ScalpTensors:
    """View an array of grids as trials in which every cell is a channel."""
    grids = check_array(X, dtype=[np.float32, np.float64], allow_nd=True)
    cells = grids.reshape(*grids.shape[:2], -1).transpose(0, 2, 1)
    channels = Channels.numbered("eeg", cells.shape[1])
    places = {"eeg": {name: [cell] for cell, name in enumerate(channels.names)}}
    return ScalpTensors(PairedTrials(Signals(cells, 1, 0, channels)), places, grids.shape[2:])


class RecurrentCNNClassifier(Network):
    """The recurrent convolutional network of Ghonchi et al. [1]_, on films of the scalp.

    Each frame passes through 3 x 3 convolutions and a dense layer. LSTMs read the frames in
    order, and their last output passes through a dense layer to the classes.

    ``X`` is the output of :class:`ScalpTensorizer`, or :class:`PairedTrials` with one modality or
    both, which get that transformer's default grid. Channels are standardised with the training
    data's mean and SD, and grids are built a batch at a time. The work grows with the number of
    frames, so cut trials into clips with :func:`sliding_windows`; the paper's have 10 samples.

    Parameters
    ----------
    architecture : {"rcnn", "cnn", "rnn"}, default="rcnn"
        The whole network or an ablation. ``"cnn"`` averages the frames in place of the LSTMs.
        ``"rnn"`` has no convolutions: it reads the channels as a vector and needs no positions.
    conv_sizes : sequence of int, default=(32, 64, 128)
        The number of filters in each convolution.
    dense_size : int, default=1024
        The number of units in the dense layers before and after the LSTMs.
    lstm_sizes : sequence of int, default=(64, 64)
        The number of units in each LSTM.
    dropout : float, default=0.0
        The probability of dropping a unit after a dense layer.
    bfloat16 : bool, default=False
        Compute the convolutions and the first dense layer in bfloat16. That is faster on a
        processor with bfloat16 instructions, and much slower on one without.
    channels_last : bool, default=True
        Hold the grids in channels-last memory, which changes results only by rounding.
    lr : float, default=1e-4
        The learning rate.
    batch_size : int, default=32
        The number of trials in one step.
    max_epochs : int, default=60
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

    References
    ----------
    .. [1] Ghonchi, Fateh, Abolghasemi, Ferdowsi and Rezvani (2020),
       doi:10.1049/iet-spr.2019.0297.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials, RecurrentCNNClassifier, sliding_windows
    >>> eeg = np.random.default_rng(0).normal(0, 1e-5, (8, 3, 50))
    >>> X = PairedTrials.from_arrays(eeg, eeg_sfreq=50, eeg_channels=["C3", "Cz", "C4"])
    >>> clips, y = sliding_windows(X, ["left", "right"] * 4, length=10 / 50)
    >>> net = RecurrentCNNClassifier(conv_sizes=(4, 4), dense_size=16, max_epochs=1)
    >>> net.fit(clips, y).predict_proba(clips).shape
    (40, 2)
    """

    _module_params = (
        "architecture", "conv_sizes", "dense_size", "lstm_sizes", "dropout", "bfloat16",
        "channels_last",
    )  # fmt: skip

    def __init__(
        self,
        architecture: Literal["rcnn", "cnn", "rnn"] = "rcnn",
        *,
        conv_sizes: Sequence[int] = (32, 64, 128),
        dense_size: int = 1024,
        lstm_sizes: Sequence[int] = (64, 64),
        dropout: float = 0.0,
        bfloat16: bool = False,
        channels_last: bool = True,
        lr: float = 1e-4,
        batch_size: int = 32,
        max_epochs: int = 60,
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

    def _check_params(self) -> None:
        super()._check_params()
        check_option(self, "architecture", ("rcnn", "cnn", "rnn"))
        check_counts(self, "dense_size")
        check_range(self, "dropout", below=1)

    def _read(self, X: Any, *, reset: bool) -> Rows:
        if isinstance(X, np.ndarray) and X.ndim == 5:
            X = _from_dense(X)
        if reset:
            self._grid = None
            if self.architecture != "rnn":
                X = X if isinstance(X, ScalpTensors) else ScalpTensorizer().fit_transform(X)
                self._grid = X.places, X.frame_shape
        if isinstance(X, ScalpTensors):
            if self._grid not in (None, (X.places, X.frame_shape)):
                raise ValueError(
                    "These grids are not laid out as those given to fit. Transform both with the "
                    "same fitted ScalpTensorizer, and make both dense or neither."
                )
            X = X.trials
        return super()._read(X, reset=reset)

    def _arrange(self, batch: dict[str, np.ndarray]) -> torch.Tensor:
        frames = fill_grids(batch, *self._grid) if self._grid else stack_frames(batch)
        return torch.from_numpy(frames)

    def _build(self, n_classes: int) -> RecurrentCNN:
        n_channels = sum(shape[0] for shape in self._standardizer.shapes.values())
        return RecurrentCNN(
            self._grid[1] if self._grid else (n_channels,),
            n_classes,
            conv_sizes=check_sizes(self, "conv_sizes") if self._grid else (),
            dense_size=int(self.dense_size),
            lstm_sizes=() if self.architecture == "cnn" else check_sizes(self, "lstm_sizes"),
            dropout=Dropout(self.dropout, self._rng),
            bfloat16=bool(self.bfloat16),
            channels_last=bool(self.channels_last),
        )

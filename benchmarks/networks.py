"""The networks against scikit-learn and against the papers' layers in stock skorch.

All data here is simulated. The comparison with braindecode needs only its source:
``pip install --no-deps --target FOLDER braindecode``, with FOLDER on ``PYTHONPATH``.
"""

import importlib
import importlib.util
import sys
import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from _harness import Case, SkipCase
from sklearn.datasets import make_classification
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import scale
from skorch import NeuralNetClassifier
from torch import nn

from skbimod import BimodalCNNClassifier, DenseClassifier, PairedTrials, RecurrentCNNClassifier


def _accuracies(y: np.ndarray) -> Callable[[np.ndarray, np.ndarray], str]:
    return lambda ours, theirs: (
        f"held-out accuracy {np.mean(ours == y):.3f} / {np.mean(theirs == y):.3f}"
    )


def _stock(module: Any, **options: Any) -> NeuralNetClassifier:
    """Set skorch up as a careful user would: Adam, shuffled, silent, with no validation split."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    return NeuralNetClassifier(
        module,
        criterion=nn.CrossEntropyLoss,
        optimizer=torch.optim.Adam,
        iterator_train__shuffle=True,
        train_split=None,
        verbose=0,
        **options,
    )


def dense_fit() -> Case:
    """Fit Hons's network once, for 200 epochs."""
    X, y = make_classification(
        1205, 45, n_informative=8, n_classes=4, n_clusters_per_class=1, random_state=0
    )
    X = scale(X)

    def run(model: Any) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return model.fit(X[:205], y[:205]).predict(X[205:])

    return Case(
        "One fit of the (200, 20) network, 205 x 45",
        "MLPClassifier, equal epochs",
        partial(run, DenseClassifier(tol=None, random_state=0)),
        partial(run, MLPClassifier((200, 20), n_iter_no_change=200, random_state=0)),
        _accuracies(y[205:]),
        target=1,
    )


def _chiarelli_layers() -> nn.Module:
    layers: list[nn.Module] = []
    for sizes in pairwise([139, 64, 32, 16, 8, 2]):
        linear = nn.Linear(*sizes)
        nn.init.trunc_normal_(linear.weight, std=0.1, a=-0.2, b=0.2)
        nn.init.zeros_(linear.bias)
        layers += [linear, nn.ReLU(), nn.Dropout(0.25)]
    return nn.Sequential(*layers[:-2])


def chiarelli_folds() -> Case:
    """Cross-validate Chiarelli's network: 10 folds of 2000 steps on 200 windows."""
    trials = np.repeat(np.arange(40), 5)
    y = trials % 2
    X = np.random.default_rng(0).normal(size=(200, 139)).astype(np.float32)
    X[:, :20] += 0.6 * y[:, None]
    # 180 training windows make two steps an epoch.
    schedule = {"lr": 1e-4, "batch_size": 90, "max_epochs": 1000}
    ours = DenseClassifier(
        (64, 32, 16, 8), alpha=0, dropout=0.25, init="truncated_normal", tol=None, random_state=0
    ).set_params(**schedule)
    run = partial(cross_val_predict, X=X, y=y, groups=trials, cv=GroupKFold(10))
    return Case(
        "Chiarelli, 10 folds",
        "stock skorch",
        lambda: run(ours),
        lambda: run(_stock(_chiarelli_layers, **schedule)),
        _accuracies(y),
        target=3,
        repeats=1,
        warm_up=False,
    )


def _two_convolutions(n_channels: int) -> nn.Module:
    # Time runs along the last axis, the faster of the two layouts.
    return nn.Sequential(nn.Conv2d(1, 40, (1, 5)), nn.Conv2d(40, 40, (n_channels, 1), bias=False))


def _combined_conv() -> Callable[[int], nn.Module]:
    """Import braindecode's layer without running its __init__ files, which need torchaudio."""
    for package in ("braindecode", "braindecode.modules"):
        if package not in sys.modules:
            if (spec := importlib.util.find_spec(package)) is None:
                raise SkipCase("needs braindecode: see the top of benchmarks/networks.py")
            sys.modules[package] = importlib.util.module_from_spec(spec)
    layer = importlib.import_module("braindecode.modules.convolution").CombinedConv
    return partial(
        layer, n_filters_time=40, n_filters_spat=40, filter_time_length=5, bias_spat=False
    )


class _CooneyLayers(nn.Module):
    """The bimodal network, layer by layer as the paper lists it."""

    def __init__(self, deep: bool, braindecode: bool) -> None:
        super().__init__()
        first_layer = _combined_conv() if braindecode else _two_convolutions
        self.time_first = braindecode
        self.subnets = nn.ModuleList()
        for n_channels in (64, 16):
            layers = [first_layer(n_channels), nn.BatchNorm2d(40), nn.ELU(), nn.Dropout(0.1)]
            if deep:
                kernel = (20, 1) if self.time_first else (1, 20)
                layers += [nn.Conv2d(40, 20, kernel, bias=False), nn.BatchNorm2d(20)]
                layers += [nn.ELU(), nn.Dropout(0.1)]
            dense = nn.Linear(20 * 177 if deep else 40 * 196, 500)
            self.subnets.append(nn.Sequential(*layers, nn.Flatten(), dense))
        self.gru = nn.GRU(1000, 250, batch_first=True)
        self.head = nn.Sequential(nn.ELU(), nn.Dropout(0.2), nn.Linear(250, 4), nn.ELU())

    def forward(self, eeg: torch.Tensor, fnirs: torch.Tensor) -> torch.Tensor:
        images = [(x.transpose(1, 2) if self.time_first else x)[:, None] for x in (eeg, fnirs)]
        joined = torch.cat([net(x) for net, x in zip(self.subnets, images, strict=True)], dim=1)
        return self.head(self.gru(joined[:, None])[0][:, 0])


def cooney_epoch(*, deep: bool, braindecode: bool = False) -> Case:
    """Train the bimodal network for one more epoch on 160 trials, a training fold of Cooney's."""
    rng, y = np.random.default_rng(0), np.arange(160) % 4
    eeg, fnirs = (rng.standard_normal((160, n, 200), dtype=np.float32) for n in (64, 16))
    X = PairedTrials.from_arrays(eeg * 1e-5, fnirs * 1e-6, eeg_sfreq=250, fnirs_sfreq=250)
    ours = BimodalCNNClassifier(deep=deep, max_epochs=1, random_state=0)
    theirs = _stock(_CooneyLayers(deep, braindecode), lr=1e-3, batch_size=32, max_epochs=1)

    def count(net: NeuralNetClassifier) -> str:
        return f"{sum(parameter.numel() for parameter in net.module_.parameters()):,}"

    return Case(
        f"Cooney epoch, {'deep' if deep else 'shallow'}",
        "braindecode's CombinedConv in stock skorch"
        if braindecode
        else "the paper's layers in stock skorch",
        lambda: ours.partial_fit(X, y),
        lambda: theirs.partial_fit({"eeg": eeg, "fnirs": fnirs}, y),
        lambda ours, theirs: f"{count(ours)} / {count(theirs)} parameters",
        target=None if braindecode else 4,
    )


def recurrent_bfloat16() -> Case:
    """Take four more steps of Ghonchi's network on clips of 10 frames."""
    rng, y = np.random.default_rng(0), np.arange(128) % 4
    X = PairedTrials.from_arrays(
        rng.normal(0, 1e-5, (128, 30, 10)),
        rng.normal(0, 1e-6, (128, 72, 10)),
        eeg_sfreq=128,
        fnirs_sfreq=128,
        fnirs_channels=[f"S{n}_D{n} {kind}" for kind in ("hbo", "hbr") for n in range(36)],
        eeg_positions=rng.uniform([-1, -1, 0], 1, (30, 3)) / 10,
        fnirs_positions=np.tile(rng.uniform([-1, -1, 0], 1, (36, 3)) / 10, (2, 1)),
    )

    def train(fast: bool) -> Callable[[], float]:
        net = RecurrentCNNClassifier(
            bfloat16=fast, channels_last=fast, max_epochs=1, random_state=0
        )
        return lambda: net.partial_fit(X, y).history[-1, "train_loss"]

    return Case(
        "Recurrent CNN, 4 steps, bfloat16 and channels-last",
        "the same in float32, channels first",
        train(True),
        train(False),
        lambda ours, theirs: f"training loss {ours:.3f} / {theirs:.3f}",
        repeats=3,
    )


CASES = {
    "dense": dense_fit,
    "chiarelli": chiarelli_folds,
    "cooney-shallow": partial(cooney_epoch, deep=False),
    "cooney-deep": partial(cooney_epoch, deep=True),
    "cooney-shallow-braindecode": partial(cooney_epoch, deep=False, braindecode=True),
    "cooney-deep-braindecode": partial(cooney_epoch, deep=True, braindecode=True),
    "recurrent-bfloat16": recurrent_bfloat16,
}

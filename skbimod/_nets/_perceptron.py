"""The layers of the dense network."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import nn
from torch.nn import functional as F

from ._layers import Dropout

_NORMAL_SD = 0.1


class SteadyLinear(nn.Linear):
    """A dense layer that predicts in double precision, so that no row depends on its batch."""

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        if self.training or not input.is_cpu:
            return super().forward(input)
        return F.linear(input.double(), self.weight.double(), self.bias.double()).to(input.dtype)


class Perceptron(nn.Module):
    """Dense layers of these sizes, from the input to the logits, with ReLU between them."""

    def __init__(
        self, sizes: Sequence[int], dropout: float, init: str, rng: np.random.Generator
    ) -> None:
        super().__init__()
        layers = [SteadyLinear(*pair) for pair in pairwise(sizes)]
        self.layers = nn.ModuleList(layers)
        self.dropout = Dropout(dropout, rng)
        for weight, bias in ((layer.weight, layer.bias) for layer in layers):
            if init == "glorot":
                bound = math.sqrt(6 / sum(weight.shape))
                nn.init.uniform_(weight, -bound, bound)
                nn.init.uniform_(bias, -bound, bound)
            else:
                nn.init.trunc_normal_(weight, std=_NORMAL_SD, a=-2 * _NORMAL_SD, b=2 * _NORMAL_SD)
                nn.init.zeros_(bias)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        for depth, layer in enumerate(self.layers):
            x = layer(self.dropout(x.relu()) if depth else x)
        return x


def penalty(module: nn.Module) -> torch.Tensor:
    """Return half the sum of the squared weights of the dense layers."""
    weights = [layer.weight for layer in module.modules() if isinstance(layer, nn.Linear)]
    # MLPClassifier has one output for two classes. Two outputs each carry half its weights, so
    # counting them twice makes the same objective.
    if len(weights[-1]) == 2:
        weights.append(weights[-1])
    return torch.stack([weight.square().sum() for weight in weights]).sum() / 2

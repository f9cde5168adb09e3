"""A multilayer perceptron that finds its own gradients."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import nn
from torch.nn import functional as F

from ._layers import Dropout

_NORMAL_SD = 0.1


class Perceptron(nn.Module):
    """Dense layers of these sizes, from the input to the logits, with ReLU between them."""

    def __init__(
        self, sizes: Sequence[int], dropout: float, init: str, rng: np.random.Generator
    ) -> None:
        super().__init__()
        layers = [nn.Linear(*pair) for pair in pairwise(sizes)]
        self.layers = nn.ModuleList(layers)
        self.dropout = Dropout(dropout, rng)
        # Looking these up through the modules at every step would cost as much as a layer.
        self._pairs = [(layer.weight, layer.bias) for layer in layers]
        for weight, bias in self._pairs:
            if init == "glorot":
                bound = math.sqrt(6 / sum(weight.shape))
                nn.init.uniform_(weight, -bound, bound)
                nn.init.uniform_(bias, -bound, bound)
            else:
                nn.init.trunc_normal_(weight, std=_NORMAL_SD, a=-2 * _NORMAL_SD, b=2 * _NORMAL_SD)
                nn.init.zeros_(bias)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """Return the logits, in the precision of ``x``."""
        for depth, (weight, bias) in enumerate(self._pairs):
            x = self.dropout(x.relu()) if depth else x
            x = F.linear(x, weight.to(x.dtype), bias.to(x.dtype))
        return x

    @torch.no_grad()
    def backpropagate(
        self, x: torch.Tensor, y: torch.Tensor, alpha: float
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Set the gradients of the penalised loss, and give that loss and the logits.

        At the sizes of feature matrices, autograd's graph costs more than the arithmetic.
        """
        dropout, n_rows = self.dropout, len(x)
        inputs = [x]
        for weight, bias in self._pairs[:-1]:
            x = F.linear(x, weight, bias).relu_()
            inputs.append(x.mul_(dropout.mask(x)) if dropout.p else x)
        logits = F.linear(x, *self._pairs[-1])
        log_probabilities = logits.log_softmax(dim=1)
        loss = F.nll_loss(log_probabilities, y)
        error = log_probabilities.exp_().scatter_(1, y[:, None], -1.0, reduce="add").div_(n_rows)

        # MLPClassifier has one output for two classes. Two outputs each carry half its weights,
        # so twice the penalty on them makes the same objective.
        decay = alpha / n_rows * (2 if logits.shape[1] == 2 else 1)
        for weight, bias in reversed(self._pairs):
            x = inputs.pop()
            if weight.requires_grad:
                weight.grad = torch.addmm(weight, error.T, x, beta=decay)
            if bias.requires_grad:
                bias.grad = error.sum(dim=0)
            if alpha:
                flat = weight.view(-1)
                loss.add_(flat.dot(flat), alpha=decay / 2)
            if inputs:
                # A unit passes the error on if it is positive: neither cut off nor dropped.
                error = error.mm(weight).mul_(x.sign_())
                if dropout.p:
                    error.div_(1 - dropout.p)
            decay = alpha / n_rows
        return loss, logits

"""Layers that several networks share."""

import math

import numpy as np
import torch
from torch import nn

_LEVELS = 2**16


class Dropout(nn.Module):
    """Dropout that draws from the network's own generator.

    Fits in parallel threads therefore cannot disturb each other, and 16 random bits per unit are
    several times cheaper than torch's Bernoulli draws.
    """

    def __init__(self, p: float, rng: np.random.Generator) -> None:
        super().__init__()
        self.p = p
        self.rng = rng

    def mask(self, like: torch.Tensor) -> torch.Tensor:
        """Draw zeros for the units dropped and ``1 / (1 - p)`` for those kept."""
        size = like.numel()
        draws = self.rng.bit_generator.random_raw(math.ceil(size / 4)).view(np.uint16)[:size]
        mask = (draws >= int(self.p * _LEVELS)).astype(np.float32).reshape(like.shape)
        mask *= 1 / (1 - self.p)
        return torch.from_numpy(mask).to(like)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x * self.mask(x) if self.training and self.p else x

    def extra_repr(self) -> str:
        return f"p={self.p}"


class HeLinear(nn.Linear):
    """A dense layer that starts from He's uniform weights and zero biases."""

    def reset_parameters(self) -> None:
        nn.init.kaiming_uniform_(self.weight)
        nn.init.zeros_(self.bias)

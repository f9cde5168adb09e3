"""The layers of Cooney's networks."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import nn
from torch.nn import functional as F

from ._layers import Dropout, HeLinear


class TemporalSpatialConv(nn.Module):
    """A temporal convolution of each channel, then a spatial one across all channels.

    Nothing non-linear lies between the two, so their weights multiply into one kernel. Both sets
    are kept and trained, which makes it the same function with the same gradients.

    ``centred`` says that batch normalisation follows. That removes the bias, whose gradient is
    then zero but for rounding errors, and Adam would scale those up into full steps.
    """

    def __init__(self, n_channels: int, n_filters: int, length: int, *, centred: bool) -> None:
        super().__init__()
        self.centred = centred
        self.temporal = nn.Conv2d(1, n_filters, (1, length))
        self.spatial = nn.Conv2d(n_filters, n_filters, (n_channels, 1), bias=False)
        nn.init.xavier_uniform_(self.temporal.weight)
        nn.init.xavier_uniform_(self.spatial.weight)
        nn.init.zeros_(self.temporal.get_parameter("bias"))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """Map (n_trials, n_channels, n_times) to (n_trials, n_filters, n_times - length + 1)."""
        spatial = self.spatial.weight.squeeze(3)
        kernel = spatial.transpose(1, 2) @ self.temporal.weight.flatten(1)
        bias = spatial.sum(dim=2) @ self.temporal.get_parameter("bias")
        return F.conv1d(x, kernel, bias.detach() if self.centred and self.training else bias)


class BatchNorm(nn.BatchNorm1d):
    """Batch normalisation whose running statistics are a plain mean over the first ten steps.

    Torch starts them from 0 and 1, which a short training on few trials never forgets.
    """

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        if self.training:
            self.momentum = max(0.1, 1 / (int(self.get_buffer("num_batches_tracked")) + 1))
        return super().forward(input)


class SingleStepGRU(nn.Module):
    """A GRU over a sequence of length 1.

    Its state starts at zero, so the recurrent weights multiply zeros and that product is skipped.
    """

    def __init__(self, n_inputs: int, n_units: int) -> None:
        super().__init__()
        self.cell = nn.GRUCell(n_inputs, n_units)
        for name, parameter in self.cell.named_parameters():
            (nn.init.zeros_ if name.startswith("bias") else nn.init.kaiming_uniform_)(parameter)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        reset, update, new = F.linear(x, self.cell.weight_ih, self.cell.bias_ih).chunk(3, dim=1)
        reset_bias, update_bias, new_bias = self.cell.bias_hh.chunk(3)
        candidate = torch.tanh(new + torch.sigmoid(reset + reset_bias) * new_bias)
        return (1 - torch.sigmoid(update + update_bias)) * candidate


def subnet(
    shape: tuple[int, int],
    blocks: Sequence[tuple[int, int]],
    n_outputs: int,
    activation: Callable[[], nn.Module],
    dropout: Dropout,
) -> nn.Sequential:
    """Stack a block for each (n_filters, length), and then a dense layer on their output."""
    layers: list[nn.Module] = []
    for n_filters, length in blocks:
        convolution: nn.Module
        if layers:
            convolution = nn.Conv1d(shape[0], n_filters, length, bias=False)
            nn.init.kaiming_uniform_(convolution.weight)
        else:
            convolution = TemporalSpatialConv(shape[0], n_filters, length, centred=True)
        layers += [convolution, BatchNorm(n_filters), activation(), dropout]
        shape = n_filters, shape[1] - length + 1
    return nn.Sequential(*layers, nn.Flatten(), HeLinear(math.prod(shape), n_outputs))


class LateFusion(nn.Module):
    """A subnet for each modality, and a head on their joined outputs."""

    def __init__(self, eeg: nn.Module, fnirs: nn.Module, head: nn.Module) -> None:
        super().__init__()
        self.eeg = eeg
        self.fnirs = fnirs
        self.head = head

    def forward(self, eeg: torch.Tensor, fnirs: torch.Tensor) -> torch.Tensor:
        return self.head(torch.cat([self.eeg(eeg), self.fnirs(fnirs)], dim=1))

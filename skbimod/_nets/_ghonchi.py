"""The layers of Ghonchi's network."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import nn
from torch.utils.checkpoint import checkpoint

from ._layers import Dropout, HeLinear

# At the paper's sizes a frame's activations take 0.3 MB, and as much again going backward.
_MAX_FRAMES = 1024


class RecurrentCNN(nn.Module):
    """Convolutions and a dense layer on each frame, LSTMs across frames, and a dense head.

    Without convolutions a frame may have any shape; without LSTMs the frames are averaged.
    """

    def __init__(
        self,
        frame_shape: Sequence[int],
        n_classes: int,
        *,
        conv_sizes: Sequence[int],
        dense_size: int,
        lstm_sizes: Sequence[int],
        dropout: Dropout,
        bfloat16: bool,
        channels_last: bool,
    ) -> None:
        super().__init__()
        self.use_bfloat16 = bfloat16
        self.channels_last = channels_last
        planes, widths = [frame_shape[0], *conv_sizes], [dense_size, *lstm_sizes]
        self.convolutions = nn.ModuleList(nn.Conv2d(*p, 3, padding=1) for p in pairwise(planes))
        self.dense = HeLinear(planes[-1] * math.prod(frame_shape[1:]), dense_size)
        self.lstms = nn.ModuleList(nn.LSTM(*p, batch_first=True) for p in pairwise(widths))
        self.dropout = dropout
        self.head = nn.Sequential(
            HeLinear(widths[-1], dense_size), nn.ReLU(), dropout, nn.Linear(dense_size, n_classes)
        )
        for name, parameter in self.convolutions.named_parameters():
            (nn.init.zeros_ if name.endswith("bias") else nn.init.kaiming_uniform_)(parameter)
        for name, parameter in self.lstms.named_parameters():
            if "weight_ih" in name:
                nn.init.xavier_uniform_(parameter)
            elif "bias_ih" in name:
                nn.init.ones_(parameter.detach().chunk(4)[1])  # the forget gate starts open

    def forward(self, clips: torch.Tensor) -> torch.Tensor:
        """Map (n_trials, n_times, *frame_shape) to logits."""
        parts = clips.flatten(0, 1).split(_MAX_FRAMES)
        # To bound memory, only the last part keeps its activations; the others are recomputed.
        encoded = [checkpoint(self._encode, part, use_reentrant=False) for part in parts[:-1]]
        x = torch.cat([*encoded, self._encode(parts[-1])])
        x = self.dropout(x.to(clips.dtype)).unflatten(0, clips.shape[:2])
        for lstm in self.lstms:
            x = lstm(x)[0]
        return self.head(x[:, -1] if self.lstms else x.mean(dim=1))

    def _encode(self, x: torch.Tensor) -> torch.Tensor:
        # Nearly all the work is on single frames; the LSTMs and the loss stay in full precision.
        with torch.autocast(x.device.type, torch.bfloat16, enabled=self.use_bfloat16):
            if self.convolutions:
                if self.channels_last:
                    x = x.to(memory_format=torch.channels_last)
                for convolution in self.convolutions:
                    x = convolution(x).relu()
                x = x.permute(0, 2, 3, 1)  # the order of channels-last memory, so no copy there
            return self.dense(x.flatten(1)).relu()

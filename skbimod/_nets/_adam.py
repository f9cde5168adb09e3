"""The optimiser in the pickles and files of version 0.1."""

from typing import Any

import torch


class FusedAdam(torch.optim.Optimizer):
    """Holds the state of that optimiser, until the unpickled network hands it to torch's Adam."""


def load_optimizer_state(optimizer: torch.optim.Optimizer, saved: dict[str, Any]) -> None:
    """Load a state dict. Version 0.1 kept one step count per group, not one per parameter."""
    if "step" in (group := saved["param_groups"][0]) and "amsgrad" not in group:
        step = float(group.pop("step"))
        saved = {
            "state": {key: {"step": torch.tensor(step), **s} for key, s in saved["state"].items()},
            "param_groups": [optimizer.state_dict()["param_groups"][0] | group],
        }
    optimizer.load_state_dict(saved)

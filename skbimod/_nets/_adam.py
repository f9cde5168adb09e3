"""Adam as one kernel call a step."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import torch


class FusedAdam(torch.optim.Optimizer):
    """The update of ``torch.optim.Adam(fused=True)``, without its bookkeeping.

    On a small network that bookkeeping costs more than the update, and the first
    ``torch.optim.Adam`` in a process spends over a second importing torch's compiler.
    """

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        defaults = {"lr": lr, "betas": (0.9, 0.999), "eps": 1e-8, "weight_decay": 0.0}
        group = {"params": list(parameters), "step": 0, **defaults}
        # Optimizer.__init__ is what imports the compiler; unpickling builds the same object.
        self.__setstate__(
            {"defaults": defaults, "state": defaultdict(dict), "param_groups": [group]}
        )

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Update every parameter that has a gradient."""
        loss = closure() if closure else None
        for group in self.param_groups:
            active = [parameter for parameter in group["params"] if parameter.grad is not None]
            if not active:
                continue
            states = [self.state[parameter] for parameter in active]
            for parameter, state in zip(active, states, strict=True):
                if not state:
                    state["exp_avg"] = torch.zeros_like(parameter)
                    state["exp_avg_sq"] = torch.zeros_like(parameter)
            group["step"] += 1
            step = torch.scalar_tensor(group["step"], dtype=torch.float32, device=active[0].device)
            with torch.no_grad():
                torch._fused_adam_(
                    active,
                    [parameter.grad for parameter in active],
                    [state["exp_avg"] for state in states],
                    [state["exp_avg_sq"] for state in states],
                    [],
                    [step] * len(active),
                    lr=float(group["lr"]),
                    beta1=group["betas"][0],
                    beta2=group["betas"][1],
                    weight_decay=group["weight_decay"],
                    eps=group["eps"],
                    amsgrad=False,
                    maximize=False,
                )
        return loss

    # Marked as done, torch does not wrap the method in a profiler scope that doubles its cost.
    step.hooked = True  # type: ignore[attr-defined]

    def zero_grad(self, set_to_none: bool = True) -> None:
        """Drop the gradients."""
        for group in self.param_groups:
            for parameter in group["params"]:
                parameter.grad = None

    def snapshot(self) -> tuple[dict, list[dict]]:
        """Copy the running moments, the step count and the learning rate."""
        moments = {
            parameter: {name: moment.clone() for name, moment in state.items()}
            for parameter, state in self.state.items()
        }
        return moments, [dict(group) for group in self.param_groups]

    def restore(self, snapshot: tuple[dict, list[dict]]) -> None:
        """Go back to a snapshot; unlike ``load_state_dict``, without importing the compiler."""
        self.state.update(snapshot[0])
        self.param_groups = snapshot[1]

    def to(self, device: torch.device) -> None:
        """Move the running moments, after the parameters have moved."""
        for state in self.state.values():
            state.update({name: moment.to(device) for name, moment in state.items()})

"""A training step of the dense network that bypasses autograd and the optimiser's bookkeeping.

At the sizes of feature matrices, those two cost several times as much as the arithmetic.
"""

import inspect
from typing import Any

import torch
from torch import nn
from torch.nn import functional as F

from ._layers import Dropout
from ._perceptron import Perceptron, SteadyLinear

_STOCK_LAYERS = (Perceptron, nn.ModuleList, SteadyLinear, Dropout)
_TENSOR_HOOKS = ("_backward_hooks", "_post_accumulate_grad_hooks")


def _is_hooked(item: Any) -> bool:
    """Say whether an object has one of torch's hooks, or a replaced ``forward`` or ``step``."""
    entries = vars(item).items()
    hooks = (value for name, value in entries if name.endswith("hooks") and isinstance(value, dict))
    return any(hooks) or "forward" in vars(item) or "step" in vars(item)


def supports(module: nn.Module, criterion: Any, optimizer: Any) -> bool:
    """Say whether ``FastStep`` would do exactly what these three do."""
    parameters, group = list(module.parameters()), optimizer.param_groups[0]
    # Hooks on all modules, or on all optimisers, are kept in the file that defines the class.
    registries = map(inspect.getmodule, (nn.Module, torch.optim.Optimizer))
    return (
        hasattr(torch, "_fused_adam_")
        and type(module) is Perceptron
        and all(type(layer) in _STOCK_LAYERS for layer in module.modules())
        and type(criterion) is nn.CrossEntropyLoss
        and (criterion.reduction, criterion.label_smoothing) == ("mean", 0)
        and (criterion.weight is None and criterion.ignore_index < 0)
        and type(optimizer) is torch.optim.Adam
        and list(map(id, group["params"])) == list(map(id, parameters))
        and not any(group.get(key) for key in ("amsgrad", "maximize", "weight_decay"))
        and all(p.requires_grad and p.is_contiguous() and p.is_cpu for p in parameters)
        and not any(getattr(p, name, True) for p in parameters for name in _TENSOR_HOOKS)
        and not any(map(_is_hooked, [*module.modules(), criterion, optimizer, *registries]))
    )


class FastStep:
    """Cross-entropy, backpropagation and Adam, on the state that torch's optimiser keeps."""

    def __init__(self, module: Perceptron, optimizer: torch.optim.Adam, alpha: float) -> None:
        self.dropout, self.alpha, self.group = module.dropout, alpha, optimizer.param_groups[0]
        self.parameters = [parameter.detach() for parameter in module.parameters()]
        self.pairs = list(zip(self.parameters[::2], self.parameters[1::2], strict=True))
        states = [optimizer.state[parameter] for parameter in module.parameters()]
        # Each step count becomes a view of one tensor, so that one addition advances them all.
        self.counts = torch.tensor([float(state.get("step", 0)) for state in states]).float()
        for state, parameter, count in zip(states, self.parameters, self.counts, strict=True):
            state["step"] = count
            for name in ("exp_avg", "exp_avg_sq"):
                state.setdefault(name, torch.zeros_like(parameter))
        self.means, self.squares, self.steps = (
            [state[name] for state in states] for name in ("exp_avg", "exp_avg_sq", "step")
        )

    def __call__(self, batch: tuple) -> dict[str, Any]:
        loss, logits, gradients = self.backpropagate(*batch)
        self.counts.add_(1)
        group = self.group
        torch._fused_adam_(
            self.parameters, gradients, self.means, self.squares, [], self.steps,
            lr=float(group["lr"]), beta1=group["betas"][0], beta2=group["betas"][1],
            weight_decay=0.0, eps=group["eps"], amsgrad=False, maximize=False,
        )  # fmt: skip
        return {"loss": loss, "y_pred": logits}

    def backpropagate(self, x: torch.Tensor, y: torch.Tensor) -> tuple[Any, Any, list]:
        """Return the penalised loss, the logits, and the gradient of each parameter."""
        dropout, n_rows, inputs = self.dropout, len(x), [x]
        for weight, bias in self.pairs[:-1]:
            x = F.linear(x, weight, bias).relu_()
            inputs.append(x.mul_(dropout.mask(x)) if dropout.p else x)
        logits = F.linear(x, *self.pairs[-1])
        log_probabilities = logits.log_softmax(dim=1)
        loss = F.nll_loss(log_probabilities, y)
        error = log_probabilities.exp_().scatter_(1, y[:, None], -1.0, reduce="add").div_(n_rows)
        gradients: list[torch.Tensor] = []
        decay = self.alpha / n_rows * (2 if logits.shape[1] == 2 else 1)  # as in penalty
        for weight, _ in reversed(self.pairs):
            x = inputs.pop()
            gradients += [error.sum(dim=0), torch.addmm(weight, error.T, x, beta=decay)]
            if self.alpha:
                flat = weight.view(-1)
                loss.add_(flat.dot(flat), alpha=decay / 2)
            if inputs:
                # A unit passes the error on if it is positive: neither cut off nor dropped.
                error = error.mm(weight).mul_(x.sign_())
                if dropout.p:
                    error.div_(1 - dropout.p)
            decay = self.alpha / n_rows
        return loss, logits, gradients[::-1]

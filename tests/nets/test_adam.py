import torch

from skbimod._nets._adam import FusedAdam


def descend(weights, optimizer, n_steps):
    for _ in range(n_steps):
        optimizer.zero_grad()
        (weights.sin() * torch.arange(7)).sum().backward()
        optimizer.step()


def test_equals_torch_adam():
    ours, theirs = (torch.linspace(-1, 1, 7).requires_grad_() for _ in range(2))
    descend(ours, FusedAdam([ours], lr=0.05), 30)
    descend(theirs, torch.optim.Adam([theirs], lr=0.05), 30)
    torch.testing.assert_close(ours, theirs)


def test_restoring_a_snapshot_repeats_the_steps():
    weights = torch.linspace(-1, 1, 7).requires_grad_()
    optimizer = FusedAdam([weights], lr=0.05)
    descend(weights, optimizer, 3)
    snapshot, start = optimizer.snapshot(), weights.detach().clone()
    descend(weights, optimizer, 5)
    end = weights.detach().clone()
    optimizer.param_groups[0]["lr"] = 1
    optimizer.restore(snapshot)
    weights.detach().copy_(start)
    descend(weights, optimizer, 5)
    assert torch.equal(weights, end)

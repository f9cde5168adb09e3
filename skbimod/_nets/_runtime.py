"""Torch's process-wide settings, borrowed for a while and then given back."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

CPU = torch.device("cpu")

_GENERATOR_LOCK = threading.RLock()
_THREADS_LOCK = threading.Lock()
# One entry for each open torch_threads block, all holding the count from before the first.
_OUTER_THREADS: list[int] = []


@contextmanager
def torch_threads(n_threads: int | None) -> Iterator[None]:
    """Compute on this many threads; None leaves torch's setting."""
    if n_threads is None:
        yield
        return
    # A new Python thread inherits the count set last anywhere, which may be another fit's.
    with _THREADS_LOCK:
        current = torch.get_num_threads()
        outer = _OUTER_THREADS[0] if _OUTER_THREADS else current
        _OUTER_THREADS.append(outer)
        torch.set_num_threads(n_threads)
    try:
        yield
    finally:
        with _THREADS_LOCK:
            _OUTER_THREADS.pop()
            torch.set_num_threads(current if _OUTER_THREADS else outer)


@contextmanager
def seeded_torch(rng: np.random.Generator, device: torch.device) -> Iterator[None]:
    """Seed torch's global generators from ``rng``, for one Python thread at a time."""
    generators = [torch.default_generator]
    if device.type == "cuda":
        index = torch.cuda.current_device()
        generators.append(torch.cuda.default_generators[device.index or index])
    with _GENERATOR_LOCK:
        states = [generator.get_state() for generator in generators]
        for generator in generators:
            generator.manual_seed(int(rng.integers(2**63)))
        try:
            yield
        finally:
            for generator, state in zip(generators, states, strict=True):
                generator.set_state(state)


def check_device(name: str | torch.device, *, fall_back: bool = False) -> torch.device:
    """Return the device if this machine has it; otherwise raise, or warn and give the CPU."""
    try:
        return torch.empty(0, device=name).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        problem = f"device={name!r} is not available to torch here"
        if not fall_back:
            raise ValueError(f"{problem}. Use device='cpu'.") from error
        warnings.warn(f"{problem}, so the network runs on the CPU.", stacklevel=2)
        return CPU

"""Torch's process-wide settings, changed for a while and then restored."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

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


def own_generator(random_state: Any) -> np.random.Generator:
    """Return a new generator, seeded by a number, by another generator or by the system."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        random_state = int.from_bytes(random_state.bytes(8))
    return np.random.default_rng(random_state)


def torch_generators(device: torch.device) -> list[Any]:
    """Return the global generators that torch draws from when it computes on this device."""
    generators: list[Any] = [torch.default_generator]
    if device.type == "cuda":
        index = torch.cuda.current_device() if device.index is None else device.index
        generators.append(torch.cuda.default_generators[index])
    elif device.type == "mps":  # torch exposes this generator only through functions
        mps = torch.mps
        functions = {"get_state": mps.get_rng_state, "set_state": mps.set_rng_state}
        generators.append(SimpleNamespace(manual_seed=mps.manual_seed, **functions))
    return generators


@contextmanager
def seeded_torch(rng: np.random.Generator, device: torch.device) -> Iterator[None]:
    """Seed torch's global generators from ``rng``, for one Python thread at a time."""
    generators = torch_generators(device)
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
    """Return the device if this machine has it; otherwise raise, or warn and return the CPU."""
    try:
        return torch.empty(0, device=name).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        problem = f"device={name!r} is not available to torch here"
        if not fall_back:
            raise ValueError(f"{problem}. Use device='cpu'.") from error
        warnings.warn(f"{problem}, so the network runs on the CPU.", stacklevel=2)
        return CPU

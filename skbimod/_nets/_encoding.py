"""Nested values as JSON, so that reading a file never runs code."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import torch


def encode(value: Any, buffers: list[np.ndarray]) -> Any:
    """Return what ``json`` can write, and append the bytes of each tensor to ``buffers``.

    An entry of a dict that is not plain data, such as a function, is left out.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        items = [encode(item, buffers) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    if isinstance(value, Mapping):
        pairs = []
        for pair in value.items():
            with suppress(TypeError):
                pairs.append(encode(list(pair), buffers))
        return {"dict": pairs}
    if isinstance(value, np.ndarray):
        return {"array": encode(value.tolist(), buffers), "dtype": value.dtype.str}
    if isinstance(value, torch.Tensor):
        buffers.append(value.detach().cpu().contiguous().view(-1).view(torch.uint8).numpy())
        dtype = str(value.dtype).removeprefix("torch.")
        return {"tensor": len(buffers) - 1, "dtype": dtype, "shape": list(value.shape)}
    raise TypeError(f"A {type(value).__name__} is not plain data.")


def decode(value: Any, buffers: list[np.ndarray]) -> Any:
    """Return the value that ``encode`` was given."""
    match value:
        case list():
            return [decode(item, buffers) for item in value]
        case {"tuple": items}:
            return tuple(decode(items, buffers))
        case {"dict": pairs}:
            return dict(decode(pairs, buffers))
        case {"array": items, "dtype": dtype}:
            return np.array(items, dtype=dtype)
        case {"tensor": index, "dtype": dtype, "shape": shape}:
            tensor = torch.empty(shape, dtype=getattr(torch, dtype))
            tensor.view(-1).view(torch.uint8).copy_(torch.from_numpy(buffers[index]))
            return tensor
    return value

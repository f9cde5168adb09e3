"""A decoder's record of its training trials, and how new trials are brought to it."""

from ._adapt import adapt
from ._decisions import Decisions, classify, find_model, inputs_of, model_name, options_for
from ._findings import Adapted
from ._recipe import Recipe, learn_recipe

__all__ = [
    "Adapted",
    "Decisions",
    "Recipe",
    "adapt",
    "classify",
    "find_model",
    "inputs_of",
    "learn_recipe",
    "model_name",
    "options_for",
]

"""The files that the commands write."""

from ._chapter import Chapter, describe
from ._folder import results_folder, write_csv, write_results
from ._page import side_by_side

__all__ = ["Chapter", "describe", "results_folder", "side_by_side", "write_csv", "write_results"]

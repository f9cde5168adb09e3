"""The files that the commands write."""

from ._chapter import Chapter, describe
from ._figures import leading_views
from ._folder import results_folder, write_csv, write_results
from ._tables import with_headings

__all__ = [
    "Chapter",
    "describe",
    "leading_views",
    "results_folder",
    "with_headings",
    "write_csv",
    "write_results",
]

"""The files that the commands write."""

from ._chapter import Chapter, describe
from ._figures import Drawing
from ._folder import csv_text, results_folder, write_csv, write_results
from ._tables import cell, with_headings

__all__ = [
    "Chapter",
    "Drawing",
    "cell",
    "csv_text",
    "describe",
    "results_folder",
    "with_headings",
    "write_csv",
    "write_results",
]

"""``skbimod inspect``."""

from argparse import Namespace

from ._describe import describe_recordings
from ._options import for_these_files, reading


def run(arguments: Namespace) -> None:
    """Describe the files."""
    print(describe_recordings(arguments.files, **reading(arguments), **for_these_files(arguments)))

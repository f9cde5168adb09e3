"""What the commands print."""

from .._report import Chapter, cell, with_headings
from ._messages import advise


def print_chapter(chapter: Chapter, command: str) -> None:
    """Print the tables of scores, the answers and what qualifies them."""
    print(f"\n{chapter.title}\n{chapter.trials}\n")
    for caption, table in chapter.scores.items():
        print(f"{caption}\n{with_headings(table).map(cell).to_string(index=False)}\n".lstrip("\n"))
    for question, answer in chapter.answers.items():
        print(f"{question:<19}{answer}")
    for detail in chapter.sources.details:
        print(f"  - {detail}")
    for note in dict.fromkeys([*chapter.warnings, *chapter.result.notes]):
        print(advise(note, command))

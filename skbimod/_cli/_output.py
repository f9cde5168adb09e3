"""What the commands print."""

from .._report import Chapter, side_by_side


def print_chapter(chapter: Chapter) -> None:
    """Print the table of scores, the answers and what qualifies them."""
    result, verdict = chapter.result, chapter.verdict
    print(f"\n{chapter.title}\n{chapter.trials}\n")
    print(side_by_side(result.summary()).to_string(index=False), end="\n\n")
    print(f"Above chance?      {verdict.above_chance}")
    print(f"Does fNIRS add?    {verdict.fnirs_adds}")
    for note in dict.fromkeys([*chapter.warnings, *result.notes]):
        print(note)

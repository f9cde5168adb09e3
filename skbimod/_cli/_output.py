"""What the commands print."""

from .._report import Chapter, with_headings
from ._messages import in_flags


def print_chapter(chapter: Chapter) -> None:
    """Print the table of scores, the three answers and what qualifies them."""
    print(f"\n{chapter.title}\n{chapter.trials}\n")
    print(with_headings(chapter.scores).to_string(index=False), end="\n\n")
    if (views := chapter.result.tables.get("views")) is not None:
        means = views.groupby(["view", "modality"], sort=False)[["balanced_accuracy", "weight"]]
        table = with_headings(means.mean().reset_index())
        print(table.to_string(index=False, float_format="{:.3f}".format), end="\n\n")
    print(f"Above chance?      {chapter.verdict.above_chance}")
    print(f"Does fNIRS add?    {chapter.verdict.fnirs_adds}")
    print(f"From the brain?    {chapter.sources.answer}")
    for detail in chapter.sources.details:
        print(f"  - {detail}")
    for note in dict.fromkeys([*chapter.warnings, *chapter.result.notes]):
        print(in_flags(note))

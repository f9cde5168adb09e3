"""``report.html``: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

from .._evaluation import Evaluation, LeakageAudit, package_versions
from ._chapter import Chapter
from ._figures import DPI, Images
from ._tables import cell, channel_quality, condensed_log, heading, with_headings

_MOST_ROWS = 300
_IN_FULL = {
    "Above chance?": "Is it above chance?",
    "Does fNIRS add?": "Does fNIRS add to EEG?",
    "Does EEG add?": "Does EEG add to fNIRS?",
    "From the brain?": "Does it come from the brain?",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 66rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccd3db; }
h3 { margin: 1.6rem 0 .4rem; }
.answer { background: #f1f5f9; border-left: 5px solid #0072b2; padding: .2rem 1.2rem;
          margin: 1rem 0; }
.answer dt { font-weight: 600; } .answer dd { margin: 0 0 .6rem; font-size: 1.1rem; }
.answer p { margin: .4rem 0; }
.methods { background: #f7f8fa; padding: .8rem 1.2rem; }
.warning { background: #fff4d6; border-left: 5px solid #e69f00; padding: .5rem 1.2rem;
           margin: .4rem 0; white-space: pre-line; }
.small, figcaption { color: #4d5866; font-size: .9rem; }
.scroll { overflow-x: auto; margin: .5rem 0 1rem; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e1e6ec; text-align: left;
         vertical-align: top; max-width: 34rem; }
figure { margin: 1.5rem 0; } img { max-width: 100%; height: auto; }
details { border-top: 1px solid #e1e6ec; } details[open] { padding-bottom: 1rem; }
summary { cursor: pointer; padding: .4rem 0; }
"""


def _tag(name: str, text: Any, css_class: str = "") -> str:
    """Wrap text, which is always escaped."""
    opening = f'{name} class="{css_class}"' if css_class else name
    return f"<{opening}>{escape(str(text))}</{name}>"


def _table(table: pd.DataFrame) -> str:
    if table.empty:
        return ""
    table = table.replace("", None).dropna(axis=1, how="all").drop(columns="study", errors="ignore")
    table = with_headings(table)
    head = "".join(_tag("th", name) for name in table)
    rows = "".join(
        f"<tr>{''.join(_tag('td', cell(value)) for value in row)}</tr>"
        for row in table.head(_MOST_ROWS).itertuples(index=False)
    )
    html = f'<div class="scroll"><table><tr>{head}</tr>{rows}</table></div>'
    if len(table) > _MOST_ROWS:
        html += _tag("p", f"{_MOST_ROWS} of {len(table)} rows. The CSV file has them all.", "small")
    return html


def _folded(summary: str, parts: Iterable[str]) -> str:
    """Hide some detail until it is clicked. A section without content is left out."""
    content = "\n".join(filter(None, parts))
    return content and f"<details>{_tag('summary', summary)}{content}</details>"


def _titled(title: str, table: pd.DataFrame) -> str:
    return _tag("h4", title) + _table(table) if len(table) else ""


def _pairs(values: Mapping[str, Any]) -> str:
    return _table(pd.DataFrame({"name": list(values), "value": list(map(str, values.values()))}))


def _images(images: Images) -> Iterator[str]:
    for title, image in images.items():
        if isinstance(image, str):
            yield _tag("p", f"{title.partition('. ')[0]}: not drawn. {image}", "small")
            continue
        width = round(int.from_bytes(image[16:20]) * 100 / DPI)  # from the PNG's header
        source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        picture = f'<img alt="{escape(title)}" width="{width}" src="{source}">'
        yield f"<figure>{picture}{_tag('figcaption', title)}</figure>"


def _answers(chapter: Chapter, titled: bool) -> Iterator[str]:
    yield '<section class="answer">'
    if titled:
        yield _tag("h3", chapter.title)
    yield "<dl>"
    for question, answer in chapter.answers.items():
        yield _tag("dt", _IN_FULL.get(question, question)) + _tag("dd", answer)
    yield "</dl>"
    details = (_tag("p", detail) for detail in chapter.sources.details)
    yield _folded("What the controls found, and what to try", details)
    yield _folded("How this was tested", [_tag("p", f"{chapter.judged}. {chapter.verdict.method}")])
    yield "</section>"
    yield from (_tag("p", warning, "warning") for warning in chapter.warnings)


def _overview(chapter: Chapter) -> Iterator[str]:
    yield _tag("p", chapter.trials + ".")
    yield _tag("h3", "Figures")
    yield from _images(chapter.figures["main"])
    yield _tag("h3", "Scores, simulated" if chapter.simulated else "Scores")
    for caption, table in chapter.scores.items():
        yield (caption and _tag("p", caption)) + _table(table)
    if notes := [note for note in chapter.result.notes if note not in chapter.warnings]:
        yield f"<ul>{''.join(_tag('li', note) for note in notes)}</ul>"


def _controls(table: pd.DataFrame) -> Iterator[str]:
    names = ["subject", "control"] if table["subject"].nunique() > 1 else ["control"]
    scores = ["balanced_accuracy", "p", "p_corrected", "flagged", "source"]
    yield _titled("Checked controls", table.loc[table["checked"], [*names, *scores]])
    tests = ["p_adjusted", "left_out", "accuracy_without", "p_without", "beyond"]
    flagged = table.loc[table["flagged"], [*names, *tests]]
    yield _titled("Does the decoder go beyond the flagged controls?", flagged)
    remarks = table[~table["flagged"] & (table["note"] != "")]
    yield _titled("Remarks", remarks[["control", "note"]].drop_duplicates())


def _quality(chapter: Chapter) -> Iterator[str]:
    yield from _images(chapter.figures["quality"])
    if len(chapter.quality):
        table = _table(channel_quality(chapter.quality))
        yield _folded("Each channel, as the median over runs", [table])


def _leaks(result: Evaluation) -> Iterator[str]:
    findings = result.audit.findings
    for protocol in result.scores["protocol"].unique():
        audit = LeakageAudit(findings[findings["protocol"] == protocol], result.audit.timed)
        yield from (_tag("p", f"{protocol}: {line}") for line in str(audit).splitlines())


def _details(chapter: Chapter) -> Iterator[str]:
    result, log = chapter.result, chapter.log
    short = log["reason"] == "short_channel"  # they are used, and the line of trials counts them
    routine = log["kind"].isin(["step", "clock"])
    sections: dict[str, Iterable[str]] = {
        "Mean response of each class": _images(chapter.figures["responses"]),
        "Which classes are confused": _images(chapter.figures["confusion"]),
        "Tests of the controls": _controls(chapter.controls),
        "Signal quality and clocks": _quality(chapter),
        "Dropped and recovered trials and channels": [
            _table(condensed_log(log[~routine & ~short])) or "<p>None.</p>"
        ],
        "Leakage audit": _leaks(result),
        "Every fold": [_table(result.scores), _titled("Chosen parameters", result.params)],
    }
    for name, table in result.tables.items():
        if name == "permutation test":  # the file keeps its released column name
            table = table.rename(columns={"accuracy": "balanced_accuracy"})
        sections[heading(name)] = [_table(table)]
    sections["Parameters and preprocessing"] = [
        _pairs(chapter.parameters),
        _table(condensed_log(log[routine])),
    ]
    yield _tag("h3", "Details")
    yield from (_folded(summary, parts) for summary, parts in sections.items())


def render_page(title: str, chapters: Sequence[Chapter]) -> str:
    """Lay out the answers first, then each chapter's figures, tables and details."""
    several = len(chapters) > 1
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{_STYLE}</style></head><body>{_tag('h1', title)}",
    ]
    for chapter in chapters:
        parts += _answers(chapter, several)
    for chapter in chapters:
        parts += [_tag("h2", chapter.title), *_overview(chapter), *_details(chapter)]
    parts.append(_tag("h2", "Methods"))
    parts.append(
        _tag("p", "You can paste this into a paper. Add how the data were recorded.", "small")
    )
    for chapter in chapters:
        parts += [_tag("h3", chapter.title) * several, _tag("p", chapter.methods, "methods")]
    return "\n".join([*parts, _folded("Versions", [_pairs(package_versions())]), "</body></html>"])

"""``report.html``: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

from .._evaluation import LeakageAudit, package_versions
from ._chapter import Chapter
from ._figures import DPI, Images
from ._tables import cell, channel_quality, condensed_log, heading, with_headings

_MOST_OPEN_ROWS = 40  # a longer table is folded
_MOST_ROWS = 300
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
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e1e6ec; text-align: left;
         vertical-align: top; max-width: 34rem; }
figure { margin: 1.5rem 0; } img { max-width: 100%; height: auto; }
summary { cursor: pointer; margin: .5rem 0; }
"""


def _tag(name: str, text: Any, css_class: str = "") -> str:
    """Wrap text, which is always escaped."""
    opening = f'{name} class="{css_class}"' if css_class else name
    return f"<{opening}>{escape(str(text))}</{name}>"


def _table(table: pd.DataFrame) -> str:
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


def _folded(summary: str, table: pd.DataFrame) -> str:
    return f"<details>{_tag('summary', summary)}{_table(table)}</details>" if len(table) else ""


def _titled(title: str, table: pd.DataFrame) -> str:
    if len(table) > _MOST_OPEN_ROWS:
        return _folded(f"{title} ({len(table)} rows)", table)
    return _tag("h4", title) + _table(table) if len(table) else ""


def _pairs(values: Mapping[str, Any]) -> str:
    return _table(pd.DataFrame({"name": list(values), "value": list(map(str, values.values()))}))


def _images(images: Images) -> Iterator[str]:
    for title, image in images.items():
        if isinstance(image, str):
            yield _tag("p", f"{title}: not drawn. {image}", "small")
            continue
        width = round(int.from_bytes(image[16:20]) * 100 / DPI)  # from the PNG's header
        source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        picture = f'<img alt="{escape(title)}" width="{width}" src="{source}">'
        yield f"<figure>{picture}{_tag('figcaption', title)}</figure>"


def _answers(chapter: Chapter, titled: bool) -> Iterator[str]:
    verdict = chapter.verdict
    yield '<section class="answer">'
    if titled:
        yield _tag("h3", chapter.title)
    yield f"<dl><dt>Is it above chance?</dt>{_tag('dd', verdict.above_chance)}"
    yield f"<dt>Does fNIRS add to EEG?</dt>{_tag('dd', verdict.fnirs_adds)}"
    yield f"<dt>Does it come from the brain?</dt>{_tag('dd', chapter.sources.answer)}</dl>"
    yield from (_tag("p", detail) for detail in chapter.sources.details)
    yield _tag("p", f"{chapter.judged}. {verdict.method}", "small")
    yield "</section>"
    yield from (_tag("p", warning, "warning") for warning in chapter.warnings)


def _scores(chapter: Chapter) -> Iterator[str]:
    result = chapter.result
    yield _tag("h3", "Scores, simulated" if chapter.simulated else "Scores")
    yield _tag("p", chapter.trials + ".")
    yield _table(chapter.scores)
    yield _titled(f"Tests against chance ({chapter.judged})", chapter.verdict.table)
    yield _tag("p", "The limits are those of the 95% confidence interval.", "small")
    yield _folded("Every fold", result.scores)
    if notes := [note for note in result.notes if note not in chapter.warnings]:
        yield f"<ul>{''.join(_tag('li', note) for note in notes)}</ul>"
    for name, table in result.tables.items():
        if name == "permutation test":  # the file keeps its released column name
            table = table.rename(columns={"accuracy": "balanced_accuracy"})
        yield _titled(heading(name), table)


def _controls(chapter: Chapter) -> Iterator[str]:
    table = chapter.controls
    names = ["subject", "control"] if table["subject"].nunique() > 1 else ["control"]
    yield _tag("h3", "Controls")
    yield _tag("p", "Each control predicts the labels from a source that should not carry them.")
    yield from _images(chapter.figures["controls"])
    scores = ["balanced_accuracy", "p", "p_corrected", "flagged", "source"]
    yield _titled("Checked controls", table.loc[table["checked"], [*names, *scores]])
    tests = ["p_adjusted", "left_out", "accuracy_without", "p_without", "beyond"]
    flagged = table.loc[table["flagged"], [*names, *tests]]
    yield _titled("Does the decoder go beyond the flagged controls?", flagged)
    remarks = table[~table["flagged"] & (table["note"] != "")]
    yield _titled("Remarks", remarks[["control", "note"]].drop_duplicates())


def _quality(chapter: Chapter) -> Iterator[str]:
    if len(chapter.quality):
        yield _tag("h3", "Signal quality")
        yield from _images(chapter.figures["quality"])
        yield _folded("Each channel, as the median over runs", channel_quality(chapter.quality))


def _provenance(chapter: Chapter) -> Iterator[str]:
    findings, log = chapter.result.audit.findings, chapter.log
    yield _tag("h3", "Leakage audit")
    for protocol in chapter.result.scores["protocol"].unique():
        audit = LeakageAudit(findings[findings["protocol"] == protocol], chapter.result.audit.timed)
        yield from (_tag("p", f"{protocol}: {line}") for line in str(audit).splitlines())
    yield _tag("h3", "Dropped and recovered trials and channels")
    routine = log["kind"].isin(["step", "clock"])
    yield _table(condensed_log(log[~routine])) if (~routine).any() else "<p>None.</p>"
    yield _tag("h3", "Parameters")
    yield _pairs(chapter.parameters)
    yield _folded("Preprocessing and clock fits", condensed_log(log[routine]))
    yield _folded("Parameters chosen in each fold", chapter.result.params)


def render_page(title: str, chapters: Sequence[Chapter]) -> str:
    """Lay out the answers first, then each chapter's evidence, and last the Methods."""
    several = len(chapters) > 1
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{_STYLE}</style></head><body>{_tag('h1', title)}",
    ]
    for chapter in chapters:
        parts += _answers(chapter, several)
    for chapter in chapters:
        parts += [_tag("h2", chapter.title), *_scores(chapter), *_controls(chapter)]
        parts += [_tag("h3", "Figures"), *_images(chapter.figures["results"])]
        parts += [*_quality(chapter), *_provenance(chapter)]
    parts += [_tag("h2", "Versions"), _pairs(package_versions()), _tag("h2", "Methods")]
    parts.append(
        _tag("p", "You can paste this into a paper. Add how the data were recorded.", "small")
    )
    for chapter in chapters:
        parts += [_tag("h3", chapter.title) * several, _tag("p", chapter.methods, "methods")]
    return "\n".join([*parts, "</body></html>"])

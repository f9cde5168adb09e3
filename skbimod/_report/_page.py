"""``report.html``: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

from .._evaluation import LeakageAudit, package_versions
from ._chapter import DPI, Chapter

_MOST_ROWS = 60
_FOLD_TABLES = ("features", "search", "sweep over k", "learning curve", "inner accuracy by band")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 66rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccd3db; }
h3 { margin: 1.6rem 0 .4rem; }
.answer { background: #f1f5f9; border-left: 5px solid #0072b2; padding: .2rem 1.2rem;
          margin: 1rem 0; }
.answer dt { font-weight: 600; } .answer dd { margin: 0 0 .6rem; font-size: 1.1rem; }
.warning { background: #fff4d6; border-left: 5px solid #e69f00; padding: .5rem 1.2rem;
           margin: .4rem 0; white-space: pre-line; }
.small, figcaption { color: #4d5866; font-size: .9rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e1e6ec; text-align: left;
         vertical-align: top; }
figure { margin: 1.5rem 0; } img { max-width: 100%; height: auto; }
summary { cursor: pointer; margin: .5rem 0; }
"""


def _tag(name: str, text: Any, css_class: str = "") -> str:
    """Wrap text, which is always escaped."""
    opening = f'{name} class="{css_class}"' if css_class else name
    return f"<{opening}>{escape(str(text))}</{name}>"


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float) and not (value.is_integer() and abs(value) > 1):
        return f"{value:.3f}" if value == 0 or abs(value) >= 0.001 else f"{value:.1e}"
    return int(value) if isinstance(value, float) else value


def _table(table: pd.DataFrame) -> str:
    table = table.dropna(axis=1, how="all").drop(columns="study", errors="ignore")
    head = "".join(_tag("th", name) for name in table)
    rows = "".join(
        f"<tr>{''.join(_tag('td', _cell(value)) for value in row)}</tr>"
        for row in table.head(_MOST_ROWS).itertuples(index=False)
    )
    html = f'<div class="scroll"><table><tr>{head}</tr>{rows}</table></div>'
    if len(table) > _MOST_ROWS:
        html += _tag("p", f"{_MOST_ROWS} of {len(table)} rows; the CSV file has all.", "small")
    return html


def _folded(summary: str, table: pd.DataFrame) -> str:
    return f"<details>{_tag('summary', summary)}{_table(table)}</details>" if len(table) else ""


def _pairs(values: Mapping[str, Any]) -> str:
    return _table(pd.DataFrame({"name": list(values), "value": list(map(str, values.values()))}))


def _answer(chapter: Chapter, titled: bool) -> Iterator[str]:
    verdict = chapter.verdict
    yield '<section class="answer">'
    if titled:
        yield _tag("h3", chapter.title)
    yield f"<dl><dt>Is it above chance?</dt>{_tag('dd', verdict.above_chance)}"
    yield f"<dt>Does fNIRS add to EEG?</dt>{_tag('dd', verdict.fnirs_adds)}</dl>"
    yield _tag("p", f"{chapter.judged}. {verdict.method}", "small")
    yield "</section>"
    yield from (_tag("p", warning, "warning") for warning in chapter.warnings)


def _scores(chapter: Chapter) -> Iterator[str]:
    result = chapter.result
    summary = result.summary()
    yield _tag("h3", "Scores, simulated" if chapter.simulated else "Scores")
    yield _tag("p", chapter.trials + ".")
    yield _table(side_by_side(summary))
    yield _tag("p", f"By trial ({chapter.judged}):")
    yield _table(chapter.verdict.table)
    yield _folded("Every fold", result.scores)
    if notes := [note for note in result.notes if note not in chapter.warnings]:
        yield f"<ul>{''.join(_tag('li', note) for note in notes)}</ul>"
    for name, table in result.tables.items():
        if name not in _FOLD_TABLES:
            yield _tag("h4", name[0].upper() + name[1:]) + _table(table)


def _figures(chapter: Chapter) -> Iterator[str]:
    yield _tag("h3", "Figures")
    for title, image in chapter.figures.items():
        if isinstance(image, str):
            yield _tag("p", f"{title}: not drawn. {image}", "small")
            continue
        width = round(int.from_bytes(image[16:20]) * 100 / DPI)  # from the PNG's header
        source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        picture = f'<img alt="{escape(title)}" width="{width}" src="{source}">'
        yield f"<figure>{picture}{_tag('figcaption', title)}</figure>"


def _condensed(log: pd.DataFrame) -> pd.DataFrame:
    """Return one row to the items that share a cause, and to the runs that share those."""

    def joined(values: pd.Series) -> str:
        return ", ".join(values.unique())

    text = log.map(_cell).astype(str)
    for column in ("item", "run"):
        others = [name for name in log if name != column]
        text = text.groupby(others, sort=False)[column].agg(joined).reset_index()
    return text[list(log)].replace("", None)


def _provenance(chapter: Chapter) -> Iterator[str]:
    findings, log = chapter.result.audit.findings, chapter.log
    yield _tag("h3", "Leakage audit")
    for protocol in chapter.result.scores["protocol"].unique():
        audit = LeakageAudit(findings[findings["protocol"] == protocol], chapter.result.audit.timed)
        yield from (_tag("p", f"{protocol}: {line}") for line in str(audit).splitlines())
    yield _tag("h3", "Dropped and recovered trials and channels")
    routine = log["kind"].isin(["step", "clock"])
    yield _table(_condensed(log[~routine])) if (~routine).any() else "<p>None.</p>"
    yield _tag("h3", "Parameters")
    yield _pairs(chapter.parameters)
    yield _folded("Preprocessing and clock fits", _condensed(log[routine]))
    yield _folded("Parameters chosen in each fold", chapter.result.params)


def side_by_side(summary: pd.DataFrame) -> pd.DataFrame:
    """Give each protocol a column of mean accuracy, with its SD over subjects."""
    spread = summary["sd"].map(lambda sd: "" if pd.isna(sd) else f" ± {sd:.3f}")
    text = summary.assign(text=summary["accuracy"].map("{:.3f}".format) + spread)
    rows = [name for name in ("task", "classifier", "modality", "n_subjects") if name in summary]
    wide = text.groupby([*rows, "protocol"], sort=False)["text"].first().unstack(sort=False)
    return wide.rename(columns="accuracy, {}".format).rename_axis(columns=None).reset_index()


def render_page(title: str, chapters: Sequence[Chapter]) -> str:
    """Lay out the answers first, then each chapter's evidence, then the versions."""
    several = len(chapters) > 1
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{_STYLE}</style></head><body>{_tag('h1', title)}",
    ]
    for chapter in chapters:
        parts += _answer(chapter, several)
    for chapter in chapters:
        parts += [_tag("h2", chapter.title), *_scores(chapter), *_figures(chapter)]
        parts += _provenance(chapter)
    parts += [_tag("h2", "Versions"), _pairs(package_versions()), "</body></html>"]
    return "\n".join(parts)

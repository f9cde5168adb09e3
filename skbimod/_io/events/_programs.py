"""The logs of the stimulus programs PsychoPy, E-Prime and Presentation."""

import re
from collections import defaultdict
from dataclasses import replace

from ._sheet import Sheet, fit_row

_PSYCHOPY_LINE = re.compile(r"(-?\d+\.\d+) *\t(CRITICAL|ERROR|WARNING|DATA|EXP|INFO|DEBUG) *\t(.*)")
_EPRIME_TIME = re.compile(
    r".+\.((Target)?(Onset|Offset)|Start|Finish|FirstFrame|RT)Time(\[\w+\])?", re.IGNORECASE
)
_PRESENTATION_HEADER = re.compile(r"(Subject\t)?Trial\tEvent Type\tCode\t(.*\t)?Time\b")


def _read_psychopy(name: str, lines: list[str]) -> Sheet:
    """Read a ``.log`` file, in which each message is a marker."""
    found = {number: _PSYCHOPY_LINE.match(line) for number, line in enumerate(lines, 1)}
    rows = {number: fit_row([entry[1], entry[3]], 2) for number, entry in found.items() if entry}
    return Sheet(name, ["time", "marker"], rows, program="PsychoPy")


def _read_presentation(name: str, lines: list[str], header: int) -> Sheet:
    """Read the first table of a ``.log`` file. A blank line separates it from a summary."""
    titles, rows = lines[header].split("\t"), {}
    for number, line in enumerate(lines[header + 1 :], header + 2):
        if line.strip():
            rows[number] = fit_row(line.split("\t"), len(titles))
        elif rows:
            break
    # A picture and a button may both have code 1. They become "Picture/1" and "Response/1".
    kind, code = titles.index("Event Type"), titles.index("Code")
    kinds = defaultdict(set)
    for cells in rows.values():
        kinds[cells[code]].add(cells[kind])
    for cells in rows.values():
        if cells[code] and len(kinds[cells[code]]) > 1:
            cells[code] = f"{cells[kind]}/{cells[code]}"
    return Sheet(name, titles, rows, program="Presentation", unit="0.1ms")


def _read_eprime(name: str, lines: list[str]) -> Sheet:
    """Read a ``.txt`` file, with one row per log frame."""
    frames: dict[int, dict[str, str]] = {}
    levels, level, frame = {}, 0, {}
    for number, line in enumerate(map(str.strip, lines), 1):
        key, colon, value = line.partition(":")
        if line == "*** LogFrame Start ***":
            frame = frames[number] = {}
            levels[number] = level
        elif key == "Level" and value.strip().isdigit():
            level = int(value)
        elif colon:
            frame[key] = value
    # A block is logged after its trials. They inherit its attributes, but not its objects' times.
    parents: list[int] = []
    for number in reversed(frames):
        parents = [parent for parent in parents if levels[parent] < levels[number]]
        for parent in parents[-1:]:
            inherited = {key: value for key, value in frames[parent].items() if "." not in key}
            frames[number] = inherited | frames[number]
        parents.append(number)
    timed = {number: frame for number, frame in frames.items() if any("." in key for key in frame)}
    titles = list(dict.fromkeys(key for frame in timed.values() for key in frame))
    rows = {
        number: fit_row([frame.get(title, "") for title in titles], len(titles))
        for number, frame in timed.items()
    }
    return Sheet(name, titles, rows, program="E-Prime", unit="ms")


def read_log(name: str, lines: list[str]) -> Sheet | None:
    """Read a log in a program's own format, or return None if the lines are not one."""
    first = next(line for line in lines if line.strip())
    if first.strip() == "*** Header Start ***":
        return _read_eprime(name, lines)
    if _PSYCHOPY_LINE.match(first):
        return _read_psychopy(name, lines)
    for index, line in enumerate(lines[:10]):
        if _PRESENTATION_HEADER.match(line):
            return _read_presentation(name, lines, index)
    return None


def _without_idle_times(sheet: Sheet, onsets: list[int]) -> dict[int, list[str]]:
    """Empty the cells of E-Prime's objects that did not run in that row.

    Such an object logs 0 until it has run, and then its last time again. A repeated time is only
    emptied where there are several columns of onsets, as a block repeats its time in each trial.
    """
    times = {c for c, title in enumerate(sheet.titles) if _EPRIME_TIME.fullmatch(title)}
    rows, above = {}, [""] * len(sheet.titles)
    for line, cells in sheet.rows.items():
        idle = {c for c in times if not cells[c].strip("0.,")}
        idle |= {c for c in onsets if len(onsets) > 1 and cells[c] == above[c]}
        rows[line], above = ["" if c in idle else cell for c, cell in enumerate(cells)], cells
    return rows


def with_program(sheet: Sheet, onsets: list[int]) -> Sheet:
    """Recognise a table that a program exported, by the heading of its onsets."""
    title = sheet.titles[onsets[0]]
    if _EPRIME_TIME.fullmatch(title):
        return replace(sheet, rows=_without_idle_times(sheet, onsets), program="E-Prime", unit="ms")
    if title.lower().endswith((".started", ".stopped", "thisrow.t")):
        return replace(sheet, program="PsychoPy")
    if title == "Time" and {"Event Type", "TTime"} <= set(sheet.titles):
        return replace(sheet, program="Presentation", unit="0.1ms")
    return sheet

"""``skbimod live``."""

import signal
import threading
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from .._live import NoDecisionWarning, Receiver, list_streams, open_decoder, open_outlet
from .._report import csv_text, results_folder
from .._trials import NAMES, LogEntry
from ._messages import in_flags
from ._options import check_no_results, given, reading

_NAP = 0.002  # seconds between two looks at the streams


class _Table:
    """A CSV file that holds each row as soon as it is added."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._columns, self._file = columns, path.open("a", encoding="utf-8", newline="")

    def add(self, rows: Sequence[Any]) -> None:
        if rows:
            self._file.write(csv_text(pd.DataFrame(rows, columns=self._columns), header=False))
            self._file.flush()

    def close(self) -> None:
        self._file.close()


@contextmanager
def _tables(out: Path, columns: dict[str, Sequence[str]]) -> Iterator[list[_Table]]:
    """Start each file with its heading. Those of an earlier session are kept."""
    with results_folder(out) as folder:
        for name, own in columns.items():
            (folder / name).write_text(csv_text(pd.DataFrame(columns=own)), "utf-8", newline="")
    with ExitStack() as stack:
        yield [stack.enter_context(closing(_Table(out / n, own))) for n, own in columns.items()]


@contextmanager
def _stop_flag() -> Iterator[threading.Event]:
    """Let Ctrl-C ask for a stop, so that no decision is half written. A second one is obeyed."""
    stop = threading.Event()
    before: dict[int, Any] = {}

    def ask(number: int, frame: Any) -> None:
        stop.set()
        signal.signal(number, before[number])

    if threading.current_thread() is threading.main_thread():
        before |= {number: signal.signal(number, ask) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class _Publisher:
    """The stream of decisions: the position of the class in the header, and the probabilities."""

    def __init__(self, name: str, classes: Sequence[Any], columns: Sequence[str]) -> None:
        self._classes = list(classes)
        self._columns = [own for label in classes if (own := f"p_{label}") in columns]
        channels = [{"label": label} for label in ("class", *self._columns)]
        listed = {f"class{number}": label for number, label in enumerate(classes)}
        self._outlet = open_outlet(name, "Decisions", channels, classes=listed)

    def send(self, row: dict[str, Any]) -> None:
        if row["decoded_from"]:
            probabilities = [row[name] for name in self._columns]
            self._outlet.push_sample([self._classes.index(row["y_pred"]), *probabilities])


def _describe(row: dict[str, Any], number: int) -> str:
    """Write one decision as a line for the console."""
    parts = [f"{number:>4}  {row['y_pred']}"]
    if (probability := row.get(f"p_{row['y_pred']}")) is not None:
        parts[0] += f" ({probability:.2f})"
    parts += [f"marker {row['label']}"] * (row["label"] != "")
    parts += [NAMES.get(row["decoded_from"], "no usable data"), f"{row['latency'] * 1e3:.0f} ms"]
    return ", ".join(parts + [f"DOUBT {row['doubt']}"] * bool(row["doubt"]))


def _decode(arguments: Namespace, receiver: Receiver, classes: Sequence[Any]) -> None:
    """Pass on each decision until the time is up or the user stops."""
    decoder, n_decided = receiver.decoder, 0
    health: dict[str, str] = {}
    publisher = _Publisher(arguments.name, classes, decoder.columns)
    files = {"predictions.csv": decoder.columns, "log.csv": LogEntry._fields}
    deadline = time.monotonic() + (arguments.duration or float("inf"))
    with _tables(arguments.out, files) as (predictions, log), _stop_flag() as stop:
        print(f"Publishing decisions as {arguments.name!r}. Ctrl-C stops.", flush=True)
        is_last = False
        while not is_last:
            time.sleep(_NAP)
            is_last = stop.is_set() or time.monotonic() > deadline
            receiver.receive()
            for row in (rows := decoder.poll()):
                publisher.send(row)
            predictions.add(rows)
            entries = receiver.take_log()
            log.add([entry._replace(detail=in_flags(entry.detail)) for entry in entries])
            lines = [_describe(row, number) for number, row in enumerate(rows, n_decided + 1)]
            lines += [
                f"      no decision for {entry.item}: {in_flags(entry.detail)}"
                for entry in entries
                if entry.kind == "dropped trial"
            ]
            if health != (health := receiver.health()):
                lines.append("      " + "; ".join(f"{name}: {own}" for name, own in health.items()))
            if lines:
                print("\n".join(lines), flush=True)
            n_decided += len(rows)
    print(f"Wrote {n_decided} decision(s) to {arguments.out / 'predictions.csv'}.")


def run(arguments: Namespace) -> None:
    """Decode the named streams, or else list the streams that there are."""
    names = {role: getattr(arguments, f"{role}_stream") for role in ("marker", "eeg", "fnirs")}
    if not (names := {role: name for role, name in names.items() if name}):
        print(list_streams())
        return
    if arguments.model is None or names.keys() == {"marker"}:
        raise ValueError("Pass a saved decoder, and --eeg-stream, --fnirs-stream or both.")
    check_no_results(arguments.out)
    estimator, pairing = open_decoder(arguments.model, arguments.subject)
    pairing |= given(arguments, "every")
    if events := reading(arguments).get("events"):
        shifts = {
            label: own for label, own in (pairing.get("shifts") or {}).items() if label in events
        }
        pairing |= {"events": events, "shifts": shifts}
    if not (pairing.get("every") or "marker" in names):
        print("With neither --marker-stream nor --every, only a trigger channel starts trials.")
    units = {"eeg": arguments.eeg_unit, "fnirs": arguments.fnirs_unit}
    print(f"Looking for {', '.join(map(repr, names.values()))}.", flush=True)
    with (
        suppress(KeyboardInterrupt),
        warnings.catch_warnings(action="ignore", category=NoDecisionWarning),  # each gets a line
        Receiver((estimator, pairing), names, units, arguments.channel_map) as receiver,
    ):
        _decode(arguments, receiver, estimator.classes_)

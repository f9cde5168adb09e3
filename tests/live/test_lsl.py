"""Real LSL, on the loopback interface. Each test waits for what it needs, and times nothing."""

import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skbimod import save_model
from skbimod._cli import main
from skbimod._io.readers import Stream, live_markers
from skbimod._live import Receiver, _lsl, _replay, open_outlet

assert "ResolveScope = machine" in Path(os.environ["LSLAPICFG"]).read_text()
pylsl = pytest.importorskip("pylsl")
FULL_SEARCH = _lsl._SEARCH


@pytest.fixture
def name():
    return f"test-{uuid.uuid4().hex[:8]}"


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """On a busy computer a sender may stall, which must not count as a silent device."""
    monkeypatch.setattr("skbimod._live._decoder._SILENCE", 120)
    monkeypatch.setattr("skbimod._live._receiver._QUIET", 120)


@pytest.fixture(autouse=True)
def no_namesakes(monkeypatch):
    """Most tests have one stream of each name, and need not wait for a second one."""
    monkeypatch.setattr(_lsl, "_SEARCH", 0.2)


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def n_rows(path):
    return path.read_text().count("\n") - 1 if path.exists() else -1


@contextmanager
def in_background(task):
    """Run a task beside a command, and press Ctrl-C when it ends, if the command is listening."""
    usual, over = signal.getsignal(signal.SIGINT), threading.Event()

    def run():
        try:
            return task()
        finally:
            until(lambda: over.is_set() or signal.getsignal(signal.SIGINT) is not usual)
            if not over.is_set():
                signal.raise_signal(signal.SIGINT)

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(run)
        try:
            yield future
        finally:
            over.set()


def live(model, out, name, *flags, duration=120):
    common = ["--out", str(out), "--name", f"{name}-out", "--duration", str(duration)]
    return main(["live", str(model), *common, *flags])


def test_a_foreign_sender_gets_the_decisions_of_the_file(
    session, saved, expected, name, tmp_path, capsys
):
    stored = {"markers": [own[0] for own in session.markers], "onsets": session.onsets}
    for side, raw in session.raws.items():
        stored |= {side: raw.get_data(), f"{side}_times": raw.times, f"{side}_names": raw.ch_names}
        stored[f"{side}_sfreq"] = raw.info["sfreq"]
    stored["fnirs_locs"] = [channel["loc"] for channel in session.raws["fnirs"].info["chs"]]
    np.savez(tmp_path / "run.npz", **stored)
    command = [
        sys.executable,
        str(Path(__file__).with_name("sender.py")),
        tmp_path / "run.npz",
        name,
    ]
    flags = [
        f"--eeg-stream={name}-amp",
        f"--fnirs-stream={name}-cap",
        f"--marker-stream={name}-cues",
    ]
    out = tmp_path / "out"
    out.mkdir()
    (out / "predictions.csv").write_text("an earlier session")
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE),
        in_background(lambda: until(lambda: n_rows(out / "predictions.csv") == 8)) as written,
    ):
        assert live(saved, out, name, *flags) == 0
    assert written.result()  # the rows were on disk while the command was running
    decisions = pd.read_csv(out / "predictions.csv")
    assert decisions["label"].tolist() == expected["label"].tolist()
    np.testing.assert_allclose(decisions["p_left"], expected["p_left"], atol=1e-6)
    assert np.isfinite(decisions["latency"]).all()
    assert (out / "earlier/1/predictions.csv").read_text() == "an earlier session"
    shown = capsys.readouterr().out
    assert all(part in shown for part in ("marker left, Hybrid", "EEG: ok", "Wrote 8 decision"))
    assert "causal" in set(pd.read_csv(out / "log.csv")["reason"])


def test_replay_lines_up_two_clocks(session, saved, expected, name, tmp_path, monkeypatch):
    eeg = session.raws["eeg"].copy().crop(5)  # so the fNIRS started 5 s earlier
    eeg.annotations.delete(3)
    eeg.save(tmp_path / "late_raw.fif", fmt="double", verbose="error")
    files = [f"--eeg={tmp_path / 'late_raw.fif'}", f"--fnirs={saved / 'fnirs_raw.fif'}"]
    flags = [f"--{side}-stream={name}-{side}" for side in session.raws]
    listening, play = threading.Event(), _replay.Replay.play

    def play_when_ready(replay, speed):
        assert listening.wait(90)
        play(replay, speed)
        until(lambda: n_rows(tmp_path / "predictions.csv") == 8)

    def listen():
        (found,) = until(lambda: pylsl.resolve_byprop("name", f"{name}-out", timeout=1))
        inlet, received = pylsl.StreamInlet(found), []
        inlet.open_stream(60)
        header = Stream.from_xml(inlet.info(60).as_xml())
        listening.set()
        until(lambda: received.extend(inlet.pull_chunk(0.1)[0]) or len(received) == 8)
        return header, np.array(received)

    monkeypatch.setattr(_replay.Replay, "play", play_when_ready)
    monkeypatch.setattr(_replay, "_LINGER", 0)
    with ThreadPoolExecutor(1) as pool, in_background(listen) as heard:
        replaying = pool.submit(main, ["replay", *files, "--name", name, "--speed", "100"])
        assert live(saved, tmp_path, name, *flags, f"--marker-stream={name}-markers") == 0
    assert replaying.result() == 0
    decisions, (header, received) = pd.read_csv(tmp_path / "predictions.csv"), heard.result()
    assert decisions["label"].tolist() == expected["label"].tolist()
    np.testing.assert_allclose(decisions["p_left"], expected["p_left"], atol=1e-6)
    assert header.labels == ["class", "p_left", "p_right"]
    assert header.header["desc"][0]["classes"] == [{"class0": ["left"], "class1": ["right"]}]
    np.testing.assert_allclose(received[:, 1:], decisions[["p_left", "p_right"]])
    assert received[:, 0].tolist() == (decisions["y_pred"] == "right").tolist()


def amplifier(name, raw, order=slice(None), **fields):
    channels = [{"label": label, **fields} for label in raw.ch_names[order]]
    return open_outlet(name, "EEG", channels, raw.info["sfreq"])


@pytest.mark.filterwarnings("ignore")
def test_a_restarted_sender_is_found_and_its_header_is_read_again(session, name, monkeypatch):
    raw, rows = session.raws["eeg"], []
    alone = replace(session, raws={"eeg": raw})
    expected = alone.play(alone.decoder(every=5), markers=[])[:4]
    model = session.model, session.pairing | {"every": 5}

    def send(outlet, samples, zero):
        assert outlet.wait_for_consumers(60)
        outlet.push_chunk(samples[:, :2500].T, (zero + raw.times[:2500]).tolist())

    def gathered(n_wanted):
        receiver.receive()
        rows.extend(receiver.decoder.poll())
        return len(rows) >= n_wanted

    outlet = amplifier(name, raw)  # it states no unit, and sends microvolts at Unix time
    with Receiver(model, {"eeg": name}, {}) as receiver:
        send(outlet, raw.get_data() * 1e6, time.time())
        until(lambda: gathered(4))
        assert abs(rows[0]["onset"] - pylsl.local_clock()) < 600
        del outlet
        until(lambda: receiver.health() == {"EEG": "lost"})
        outlet = amplifier(name, raw, slice(None, None, -1), unit="mV")
        send(outlet, raw.get_data()[::-1] * 1e3, rows[0]["onset"] + 25)
        until(lambda: gathered(8))
        monkeypatch.setattr("skbimod._live._receiver._QUIET", 0.1)
        until(lambda: receiver.health() == {"EEG": "silent"})
        told = " ".join(entry.detail for entry in receiver.take_log())
    assert all(part in told for part in ("Unix time", "was lost", "is back"))
    decided = [row["p_left"] for row in rows]
    np.testing.assert_allclose(decided, [*expected["p_left"]] * 2, atol=1e-6)


def test_a_broken_connection_to_a_running_sender_is_made_again(name, monkeypatch):
    def lose(*arguments, **options):
        raise pylsl.util.LostError

    outlet = open_outlet(name, "EEG", [{"label": "Cz"}], 100)
    monkeypatch.setattr(_lsl, "_LISTED", 1.0)
    with closing(_lsl.Inlet(name, "eeg")) as inlet:
        inlet.header()
        with monkeypatch.context() as patch:
            patch.setattr(pylsl.StreamInlet, "pull_chunk", lose)
            assert "was lost" in until(inlet.take)[0]
        until(lambda: outlet.push_sample([1.0]) or inlet.heard > 0)


def test_two_streams_of_one_name_are_listed_and_refused(
    session, saved, name, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(_lsl, "_SEARCH", FULL_SEARCH)
    outlets = [amplifier(name, session.raws["eeg"]) for _ in range(2)]

    def both_are_listed():
        assert main(["live"]) == 0
        return capsys.readouterr().out.count(f"'{name}' (EEG, 10 channels, 100 Hz) on") == 2

    until(both_are_listed)
    until(lambda: live(saved, tmp_path, name, "--eeg-stream", name, duration=0.1) == 1)
    assert "2 streams have the same name" in capsys.readouterr().err
    del outlets


def test_a_silent_stream_does_not_keep_the_command_from_ending(session, saved, name, tmp_path):
    outlet = amplifier(name, session.raws["eeg"])
    assert live(saved, tmp_path, name, "--eeg-stream", name, "--every", "2", duration=0.1) == 0
    assert "latency" in pd.read_csv(tmp_path / "predictions.csv")
    until(lambda: not outlet.have_consumers())


def test_a_backlog_is_drained_and_limited(name, monkeypatch):
    outlet, received = open_outlet(name, "EEG", [{"label": "Cz"}], 1000), []
    with closing(_lsl.Inlet(name, "eeg")) as inlet:
        inlet.header()
        outlet.push_chunk(np.arange(5000.0)[:, None])
        until(lambda: received.extend(inlet.take()) or sum(len(c.stamps) for c in received) == 5000)
        assert np.vstack([chunk.samples for chunk in received])[:, 0].tolist() == [*range(5000)]
        monkeypatch.setattr(_lsl, "BACKLOG", 0)
        for value in (1.0, 2.0):
            heard = inlet.heard
            time.sleep(0.05)
            outlet.push_sample([value])
            until(lambda: inlet.heard > heard)  # noqa: B023
        assert [chunk.samples.item() for chunk in inlet.take()] == [2.0]


def test_a_stream_that_does_not_answer_is_refused(name, monkeypatch):
    def time_out(inlet, timeout):
        raise pylsl.util.TimeoutError

    outlet = open_outlet(name, "EEG", [{"label": "Cz"}], 100)
    monkeypatch.setattr(pylsl.StreamInlet, "time_correction", time_out)
    with closing(_lsl.Inlet(name, "eeg")) as inlet, pytest.raises(ValueError, match="not answer"):
        inlet.header()
    del outlet


def test_the_offset_of_the_senders_clock_is_added_and_kept(name, monkeypatch):
    offsets = iter([40.0])

    def answer_once(inlet, timeout):
        for offset in offsets:
            return offset
        raise pylsl.util.TimeoutError

    outlet, now = open_outlet(name, "Markers", [{}], form="string"), pylsl.local_clock()
    monkeypatch.setattr(pylsl.StreamInlet, "time_correction", answer_once)
    with closing(_lsl.Inlet(name, "marker")) as inlet:
        inlet.header()
        outlet.push_sample(["größer".encode("latin1")], now)
        (chunk,) = until(inlet.take)
    assert (chunk.stamps.tolist(), chunk.samples.tolist()) == ([now + 40], [["größer"]])


def test_mistakes_are_named(session, saved, name, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(_lsl, "PATIENCE", 0.1)
    save_model(tmp_path / "offline.npz", session.model, {"events": session.pairing["events"]})
    raw = session.raws["fnirs"].copy()
    raw.set_annotations(raw.annotations[:1]).save(tmp_path / "one_raw.fif", verbose="error")
    eeg = f"--eeg={saved / 'eeg_raw.fif'}"
    for command, message in [
        (["live", saved, "--eeg-stream", name], "KnownPeers"),
        (["live", tmp_path / "offline.npz", "--eeg-stream", name], "decode --causal"),
        (["live", saved, "--marker-stream", name], "--eeg-stream, --fnirs-stream or both"),
        (["replay"], "--eeg, --fnirs or both"),
        (["replay", eeg, "--offset", "3"], "line up two recordings"),
        (["replay", eeg, "--fnirs", tmp_path / "one_raw.fif"], "or pass --offset"),
    ]:
        assert main(list(map(str, command))) == 1
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "rate", "labels", "samples", "found"),
    [
        ("Markers", 0, [], [[0], [2], [2]], ["0", "2", "2"]),
        ("Markers", 100, [], [[0], [2], [2], [0], [2], [3]], ["2", "2", "3"]),
        ("Markers", 100, ["a", "b"], [[0, 1], [2, 1], [2, 0]], ["b/1", "a/2"]),
        ("annotations", 0, ["a", "b"], [[0, -1], [3, 0]], ["b", "a"]),
    ],
)
@pytest.mark.parametrize("size", [1, 9])
def test_marker_streams_are_read_in_any_chunks(kind, rate, labels, samples, found, size):
    channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
    before = header = Stream.from_xml(
        f"<info><type>{kind}</type><nominal_srate>{rate}</nominal_srate><channel_count>"
        f"{len(samples[0])}</channel_count><desc><channels>{channels}</channels></desc></info>"
    )
    stamps, names = np.arange(len(samples)) / 100, []
    for rows in (slice(start, start + size) for start in range(0, len(samples), size)):
        chunk = replace(header, stamps=stamps[rows], samples=np.array(samples[rows], float))
        names += [marker[2] for marker in live_markers(chunk, before)]
        before = chunk
    assert names == found

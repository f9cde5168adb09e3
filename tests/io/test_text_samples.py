"""Samples in text tables, in the layouts of their vendors."""

import re

import numpy as np
import pandas as pd
import pytest

from skbimod import pair_recordings, read_recording
from skbimod._cli._inspect import describe_recordings
from skbimod._io.readers import _text_table, is_table

pytestmark = pytest.mark.filterwarnings("error")

N = 1200
VALUES = np.random.default_rng(0).normal(size=(4, N)).round(4)
ROWS = {300: "1", 700: "2"}
CODES = np.array([int(ROWS.get(row, 0)) for row in range(N)])
SPARSE = np.array([ROWS.get(row, "") for row in range(N)])
COUNT = np.arange(N)
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def rows(*columns, separator=","):
    columns = [np.broadcast_to(column, N) for column in columns]
    return [separator.join(map(str, cells)) for cells in zip(*columns, strict=True)]


def clock(rate, form="%Y-%m-%d %H:%M:%S.%f", start="2024-03-01 23:59:58"):
    return (pd.Timestamp(start) + pd.to_timedelta(COUNT / rate, "s")).strftime(form).str[:-3]


def eeg(offset=0):
    return (20 * VALUES + offset).round(3)


def openbci():
    notes = ["%OpenBCI Raw EXG Data", "%Number of channels = 4", "%Sample Rate = 250 Hz"]
    names = [f"EXG Channel {n}" for n in range(4)]
    more = "Accel Channel 0, Other, Other, Timestamp, Marker Channel, Timestamp (Formatted)"
    body = COUNT % 256, *eeg(), 0.1, 192.0, 0.0, 1.7e9 + COUNT / 250, CODES * 1.0, clock(250)
    header = ", ".join(["Sample Index", *names, more])
    return [*notes, header, *rows(*body, separator=", ")], names, 250


def old_openbci():
    notes = ["%OpenBCI Raw EEG Data", "%Number of channels = 4", "%Sample Rate = 200.0 Hz"]
    notes += ["%First Column = SampleIndex", "%Last Column = Timestamp"]
    body = rows(COUNT % 201, *eeg(), 0.0, 0.0, 1.0, clock(200, "%H:%M:%S.%f"), separator=", ")
    body = [line.replace(".", ",") for line in body]  # as on a German computer
    return notes + body, [f"EXG Channel {n}" for n in range(4)], 200


def muse_lsl():
    body = rows((1.6e9 + COUNT / 256).round(3), *eeg(), VALUES[0] * 90, CODES)
    return [f"timestamps,{','.join(MUSE)},Right AUX,Marker0", *body], MUSE, 256


def mind_monitor():
    names = [f"{kind}_{name}" for kind in ("Delta", "RAW") for name in MUSE]
    body = rows(clock(256), *VALUES, *eeg(800), 800.0, 1, 85.0)
    for row, name in [*reversed(ROWS.items()), (0, "/muse/event/connected Muse-1")]:
        body.insert(row, clock(256)[row] + "," * 12 + name)
    return [f"TimeStamp,{','.join(names)},AUX_RIGHT,HeadBandOn,Battery,Elements", *body], MUSE, 256


def emotiv():
    names = ["AF3", "T7", "Pz", "T8"]
    notes = "title:a, start timestamp:1623658701.49, channels:12, sampling rate:eeg_128;mot_32, "
    header = ["Timestamp,EEG.Counter", *(f"EEG.{name}" for name in names)]
    header += ["MarkerIndex,MarkerType,MarkerValueInt,EEG.MarkerHardware,CQ.AF3,POW.AF3.Theta"]
    index, power = np.where(CODES, (CODES + 6).astype(str), ""), np.where(COUNT % 16, "", "1.5")
    body = rows(1.6e9 + COUNT / 128, COUNT % 128, *eeg(4200), index, index, SPARSE, 0, 4, power)
    return [f"{notes}samples:{N}", ",".join(header), *body], names, 128


def emotiv_testbench():
    names = ["AF3", "T7", "Pz", "T8"]
    notes = f"title:a, sampling:128, labels:COUNTER {' '.join(names)} RAW_CQ MARKER, chan:7"
    return [notes, *rows(COUNT % 128, *eeg(4200), 500, CODES, separator=", ")], names, 128


def oxysoft():
    notes = ["OxySoft export of:\ta.oxy4", "Datafile sample rate:\t50.00\tHz", ""]
    notes += [f"1\t{n}\t760\t0\t0\tnm" for n in range(8)] + ["Export sample rate\t10\tHz"]
    legend = [f"Rx1 - Tx{n} {kind} (a)" for n in (1, 2) for kind in ("O2Hb", "HHb")]
    legend = ["(Sample number)", *legend, "Rx1 - Tx1 tHb (a)", "(Event)"]
    notes += ["Legend:", "Column\tTrace (Measurement)\tStart\tEnd"]
    notes += [f"{n}\t{title}\t0\t{N}" for n, title in enumerate(legend, 1)]
    body = rows(COUNT, *VALUES, VALUES[0] + VALUES[1], SPARSE, separator="\t")
    names = [f"S{n}_D1 {kind}" for n in (1, 2) for kind in ("hbo", "hbr")]
    return [*notes, "", "1\t2\t3\t4\t5\t6\t7", *body], names, 10


def shimadzu():
    notes = [" [File Information]\t\t [Data Line]\t7", "Total Points\t1200", "(1,1)(2,1)"]
    notes += ["\t" * 4 + "\t".join(f"  ch- {n}" for n in (1, 5) for _ in range(3))]
    notes += ["Time(sec)\tTask\tMark\tCount" + "\t  oxyHb\tdeoxyHb\ttotalHb" * 2]
    values = [*VALUES[:2], 0.5, *VALUES[2:], 0.5]
    body = rows(
        COUNT / 8, "00", CODES, 0, *np.divide(np.broadcast_arrays(*values), 1e3), separator="\t"
    )
    return notes + body, [f"ch- {n} {kind}" for n in (1, 5) for kind in ("hbo", "hbr")], 8


def hitachi():
    notes = ["Header", "Wave[nm],695,830", "Analog Gain,1,2,3,4,5,6,7", "Sampling Period[s],0.1"]
    notes += ["Data", "Probe1(Deoxy),CH1,CH2,CH3,CH4,Mark,Time,BodyMovement"]
    body = rows(COUNT + 1, *VALUES / 1e3, CODES, clock(10, "%H:%M:%S.%f"), 0)
    return notes + body, [f"CH{n} hbr" for n in range(1, 5)], 10


def write(folder, lines, encoding="utf-8", end="\n", name="run.csv"):
    (folder / name).write_bytes(end.join([*lines, ""]).encode(encoding))
    return folder / name


def markers(raw):
    return {round(a["onset"] * raw.info["sfreq"]): a["description"] for a in raw.annotations}


@pytest.mark.parametrize(
    "vendor",
    [
        *(openbci, old_openbci, muse_lsl, mind_monitor, emotiv, emotiv_testbench),
        *(oxysoft, shimadzu, hitachi),
    ],
)
def test_a_vendors_export_opens_by_path(tmp_path, vendor):
    lines, names, rate = vendor()
    raw = read_recording(path := write(tmp_path, lines))
    assert not is_table(path)
    assert raw.info["sfreq"] == pytest.approx(rate, rel=1e-9)
    found = markers(raw)
    found.pop(0, None)
    assert found == ({} if vendor is old_openbci else ROWS)
    raw.pick([n for n, kind in enumerate(raw.get_channel_types()) if kind in ("eeg", "hbo", "hbr")])
    assert raw.ch_names == names
    data, scale = raw.get_data(), 20e-6 if rate > 50 else 1e-6
    np.testing.assert_allclose((data - data[:, :1]) / scale, VALUES - VALUES[:, :1], atol=1e-4)


def plain(*titles, times=COUNT / 250, labels=CODES):
    header = ",".join(titles or ("time", "C3", "C4", "Cz", "Pz", "marker"))
    return [header, *rows(times, *eeg(), labels)]


SAVED = {
    "German": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted": lambda text: (
        '"' + text.replace(",", '","').replace(".", ",").replace("\n", '"\n"') + '"'
    ),
    "two decimal marks": lambda text: re.sub(r"(;-?\d+)\.", r"\1,", text.replace(",", ";")),
    "two separators": lambda text: re.sub(r",(?=[C-])", ", ", text),
    "spaces": lambda text: "# " + text.replace(",", "   "),
    "title and total": lambda text: f"Run 1,,,,,\n,,,,,\n{text}\n,,,,,\nTotal,1,2,3,4,3\nEnd",
    "joined": lambda text: text.replace("\n2.0,", "\ntime,C3,C4,Cz,Pz,marker\n\n2.0,"),
    "row of units": lambda text: text.replace("marker", "marker\ns,µV,µV,µV,µV"),
    "index": lambda text: "\n".join(f"{n or ''},{line}" for n, line in enumerate(text.split("\n"))),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("cp1252", "\r")])
def test_every_way_of_saving_gives_the_same_samples(tmp_path, monkeypatch, form, encoding, end):
    monkeypatch.setattr(_text_table, "_BLOCK", 20_000)
    lines = SAVED[form]("\n".join(plain())).split("\n")
    raw = read_recording(write(tmp_path, lines, encoding, end)).pick("eeg")
    assert (raw.ch_names, raw.info["sfreq"], markers(raw)) == (["C3", "C4", "Cz", "Pz"], 250, ROWS)
    np.testing.assert_allclose(raw.get_data(), eeg() * 1e-6)


@pytest.mark.parametrize(
    ("notes", "title", "times"),
    [
        ([], "Time (hh:mm:ss)", clock(250, "%H:%M:%S:%f")),
        ([], "timestamp", 1_700_000_000 * 10**9 + COUNT * 4 * 10**6),
        ([], "Zeit [min]", COUNT / 250 / 60),
        (["# Motion sampling rate: 52", "# EEG sampling rate: 2.5e2"], "index", COUNT),
        (["Sample rate (samples/s): 250"], "index", COUNT),
    ],
)
def test_every_way_of_telling_the_time_gives_the_rate(tmp_path, notes, title, times):
    lines = [*notes, f"{title},C3,C4", *rows(times, *eeg()[:2])]
    assert read_recording(write(tmp_path, lines)).info["sfreq"] == pytest.approx(250)


@pytest.mark.parametrize(
    ("title", "cells", "names"),
    [
        ("STI 014", CODES, ["1", "2"]),
        ("Event Id", np.where(COUNT == 9, "769:786", ""), ["769", "786"]),
        ("class", COUNT // 400 % 2, ["0", "1", "0"]),
    ],
)
def test_every_kind_of_marker_column_is_read(tmp_path, title, cells, names):
    lines = [f"time,C3,C4,{title}", *rows(COUNT / 250, *eeg()[:2], cells)]
    assert list(read_recording(write(tmp_path, lines)).annotations.description) == names


def test_markers_stay_on_their_rows_when_stamps_come_in_bursts_and_samples_are_lost(tmp_path):
    times = 1.7e9 + (COUNT // 30 + 1) * 30 / 250 + 2 * (COUNT >= 600)
    with pytest.warns(UserWarning, match="samples are missing"):
        raw = read_recording(write(tmp_path, plain(times=times)))
    found = {name: sample for sample, name in markers(raw).items()}
    assert found["2"] - found["1"] == pytest.approx(900, abs=30)
    np.testing.assert_allclose(
        raw.get_data()[:, [found["1"], found["2"]]], eeg()[:, [*ROWS]] * 1e-6
    )


def test_a_label_on_every_row_is_one_marker_with_a_duration(tmp_path):
    labels = np.where(COUNT < 500, "rest", "左手")
    path = write(tmp_path, plain(labels=labels), "gbk")
    assert read_recording(path).annotations.duration.tolist() == [2, 2.8]
    X, _ = pair_recordings(
        path, None, {"left": "左手"}, (0, 1), preprocessing={"eeg_band": (None, None)}
    )
    assert X.metadata["onset"].tolist() == [2]


def test_units_come_from_the_headings_the_values_or_the_user(tmp_path):
    titles = "Time (ms)", "C3 [mV]", "C4 [mV]", "Cz [mV]", "VEOG (uV)", "marker"
    with pytest.warns(UserWarning, match="pass eeg_unit='uV'"):
        raw = read_recording(path := write(tmp_path, plain(*titles, times=COUNT * 4)))
    np.testing.assert_allclose(raw.get_data(), eeg() * [[1e-3], [1e-3], [1e-3], [1e-6]])
    np.testing.assert_allclose(read_recording(path, eeg_unit="uV").get_data(), eeg() * 1e-6)
    with pytest.warns(UserWarning, match=r"read in ms.*250 Hz"):
        read_recording(write(tmp_path, plain(times=COUNT * 4)))


def test_values_that_fit_two_units_give_a_warning(tmp_path):
    path = write(tmp_path, ["time,ch1 HbO", *rows(COUNT / 10, VALUES[0] / 50)])
    with pytest.warns(UserWarning, match="could be in mM or uM. Pass fnirs_unit"):
        read_recording(path)
    np.testing.assert_allclose(read_recording(path, fnirs_unit="mM").get_data()[0], VALUES[0] / 5e4)


def test_a_column_of_unknown_meaning_is_eeg_only_if_the_user_says_so(tmp_path):
    path = write(tmp_path, plain("time", "C3", "C4", "Cz", "left ear", "marker"))
    assert read_recording(path).get_channel_types()[-1] == "misc"
    raw = read_recording(path, channel_types={"left ear": "eeg"})
    np.testing.assert_allclose(raw.get_data("eeg"), eeg() * 1e-6)


def test_haemoglobin_in_a_table_pairs_with_eeg(lab):
    source = lab.fnirs()
    names = [f"ch{n} {kind}" for n in (1, 2, 3) for kind in ("oxyHb", "deoxyHb")]
    table = pd.DataFrame(source.get_data().T * 1e6, columns=names).assign(t=source.times, event="")
    table.loc[source.time_as_index(source.annotations.onset, True), "event"] = lab.codes.astype(str)
    table.to_csv(path := lab.folder / "hb.tsv", sep="\t", index=False)
    X, y = pair_recordings(lab.eeg(), path, lab.events, preprocessing=lab.plain, channels=["ch1"])
    assert (y.tolist(), list(X.fnirs.ch_types)) == (lab.labels.tolist(), ["hbo", "hbr"])
    np.testing.assert_allclose(lab.spikes(X.fnirs), 0, atol=1e-9)
    assert "3 hbr" in describe_recordings([path])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (plain()[1:], "no header.*RawArray"),
        (plain("index", "C3", "C4", "Cz", "Pz", "marker"), "states no single rate.*RawArray"),
        (plain(times=1.7e9 + COUNT), "too few for EEG"),
        (plain("time", "L_O", "L_D", "R_O", "R_D", "marker", times=COUNT / 10), "Name haemoglobin"),
        ([*plain()[:90], "0.356,1,oops,3,4,0", *plain()[91:]], "line 91: 'oops' in column C4"),
        ([*plain()[:90], "0.356,1,5,2,3,4,0", *plain()[91:]], "line 91: there are more numbers"),
        (["onset,duration,value", "1,0,1", "5,0,2"], "eeg_events"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, lines, message):
    with pytest.raises(ValueError, match=message):
        read_recording(write(tmp_path, lines))


def test_a_huge_table_is_refused_before_it_is_loaded(tmp_path, monkeypatch):
    with (path := write(tmp_path, plain() * 20)).open("ab") as file:
        file.truncate(_text_table.MAX_TEXT_BYTES + 2**20)
    monkeypatch.delattr(_text_table, "_read_frames")
    with pytest.raises(ValueError, match="limit for samples in text is 1,024 MB"):
        read_recording(path)


@pytest.mark.parametrize("header", ["time,rt,code", "onset,P1,N2", "Time,Trial,Marker"])
def test_events_are_not_taken_for_samples(tmp_path, header):
    assert is_table(write(tmp_path, [header, *rows(COUNT * 0.25, VALUES[0], CODES)]))

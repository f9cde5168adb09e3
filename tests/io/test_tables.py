import mne
import numpy as np
import pandas as pd
import pytest

from skbimod._io.events import TableOptions, read_events
from skbimod._io.events._tables import MAX_TABLE_BYTES

CLEAN = "onset,duration,trial_type,block\n4.2,1,left,1\n12.125,1,Füße,1\n1029.5,1,left,2\n"
TABBED = CLEAN.replace(",", "\t")
SAVED = {
    "clean": CLEAN.encode(),
    **{name: TABBED.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decimal comma": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal comma": CLEAN.replace("4.2", '"4,2"')
    .replace("12.125", '"12,125"')
    .replace("1029.5", '"1.029,5"')
    .encode(),
    "mixed encodings": CLEAN.encode() + b"# \xb5\n",
    "spaces": CLEAN.replace(",", "   ").encode(),
    "padding": CLEAN.replace(",", " , ").encode(),
    "header case": CLEAN.replace("onset", "Onset (s)").replace("trial_type", "Trial Type").encode(),
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "mac lines": CLEAN.replace("\n", "\r").encode(),
    "empty rows": ("\n" + CLEAN.replace("\n", "\n,,,\n\n")).encode(),
    "n/a": (CLEAN.replace(",1,", ",n/a,") + "7,n/a,n/a,n/a\n").encode(),
    "title": ("Onset times of run 1, P01\n\n" + CLEAN).encode(),
    "title like a header": ("Start,10:42\n" + CLEAN).encode(),
    "notes like a table": ("Start,10\nRuns,3\n" + CLEAN).encode(),
    "far down and to the right": ("a note\n" * 300 + ",," + CLEAN.replace("\n", "\n,,")).encode(),
    "notes at the side": CLEAN.replace("block", "block,,").replace("left,1", "left,1,,ok").encode(),
    "header from numpy": ("# " + CLEAN.replace(",", " ")).encode(),
    "wrapped heading": CLEAN.replace("onset", '"Onset\n(s)"').encode(),
    "cell of two lines": CLEAN.replace(",1,", ',"one,\n2 or 3, maybe",').encode(),
    "rows that start with #": ("colour," + CLEAN.replace("\n", "\n#F00,", 3)).encode(),
    "comments": CLEAN.replace("\n", "\n# onset,late\n#7,1,left,1\n", 1).encode(),
    **{
        f"milliseconds grouped by {mark}": TABBED.replace("onset", "Onset [ms]")
        .replace("4.2", "4.200")
        .replace("1029.5", "1.029.500")
        .replace(".", mark)
        .encode()
        for mark in ",.' "
    },
    "excel hint": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "milliseconds": CLEAN.replace("onset", "onset_ms")
    .replace("4.2", "4200")
    .replace("12.", "12")
    .replace("29.5", "29500")
    .encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_events(tmp_path, form):
    (tmp_path / "events.csv").write_bytes(SAVED[form])
    assert read_events(tmp_path / "events.csv").drop(columns="duration").to_dict("list") == {
        "onset": pytest.approx([4.2, 12.125, 1029.5]),
        "marker": ["left", "Füße", "left"],
        "block": [1, 1, 2],
    }


def test_the_wanted_markers_choose_the_column():
    table = pd.DataFrame({"onset": [9.0, 2.0], "trial_type": ["b", "a"], "value": [2, 1]})
    assert read_events(table, ["a"])["marker"].tolist() == ["a", "b"]
    assert read_events(table, ["1", "2"])["marker"].tolist() == ["1", "2"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"PK\3\4 a workbook", "Save the sheet as CSV"),
        (b"4.2,left\n9.1,right\n", "no header line"),
        (b"onset,duration\n1,2\n", "no column of markers"),
        (b"onset,trial_type\n4.2,left\nsoon,right\n", "line 3: the onset 'soon'"),
        (b"onset,trial_type\n#DIV/0!,left\n", "line 2: the onset '#DIV/0!'"),
        (b"onset,trial_type\n4,2,left\n", "line 2: there are 3 cells under 2 headings"),
        (b"onset;trial_type\n900;left\n1,234;right\n", "line 3.*decimals or thousands"),
        (b"onset,onset,trial_type\n1,2,left\n", "two columns headed onset"),
        (b'onset,trial_type\n1,"left\n2,right\n3,left\n', "quote"),
        (b'onset,trial_type\n1,"left\n2,right"\n3,left\n', "line 2: a quote"),
        (b"cue.started,go.started,side\n1,2,left\n", "cue.started, go.started.*onset_column"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, content, message):
    (tmp_path / "events.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_events(tmp_path / "events.csv")


def test_a_huge_table_is_refused_unread(tmp_path):
    with (tmp_path / "events.csv").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    with pytest.raises(ValueError, match="50 MB"):
        read_events(tmp_path / "events.csv")


def read(tmp_path, content, wanted=("left", "right"), warn=None, **options):
    path = tmp_path / "log.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_events(path, wanted, TableOptions(**options), raw=recording(), warn=warn)
    return list(zip(table["onset"].round(6), table["marker"], strict=True))


def recording():
    info = mne.create_info(1, 200, "eeg")
    return mne.io.RawArray(np.zeros((1, 9)), info, first_samp=400, verbose="error")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["左手", "准"]),
        ("big5", ["左手", "右手"]),
        ("shift_jis", ["ポーズ", "表示"]),  # Their second bytes are "|" and a backslash.
        ("cp949", ["왼손", "오른손"]),
        ("cp1251", ["лево", "право"]),
        ("koi8_r", ["лево", "право"]),
        ("utf-8", ["null", "NA"]),
    ],
)
def test_the_wanted_markers_settle_the_code_page(tmp_path, encoding, names):
    content = f"onset|trial_type\n1|{names[0]}\n2|{names[1]}\n".encode(encoding)
    assert read(tmp_path, content, names) == [(1, names[0]), (2, names[1])]


def test_text_below_the_table_is_skipped_unless_it_names_a_marker(tmp_path):
    table = "onset,trial_type\n1,left\n"
    assert read(tmp_path, f"{table}\nTotal,1\n") == [(1, "left")]
    with pytest.raises(ValueError, match="line 3: the onset 'right'"):
        read(tmp_path, f"{table}right,2\n")


@pytest.mark.parametrize("mark", ",.")
def test_milliseconds_with_three_digits_after_a_mark_are_thousands(tmp_path, mark):
    content = f"onset_ms;trial_type\n900;left\n10{mark}512;right\n"
    assert read(tmp_path, content) == [(0.9, "left"), (10.512, "right")]


def test_bad_spans_keep_their_name_and_duration():
    table = pd.DataFrame(
        {"onset": [1, 2], "duration": [5, 3], "trial_type": ["left", "BAD_move"], "value": [7, 9]}
    )
    events = read_events(table, ["7"])
    assert events["marker"].tolist() == ["7", "BAD_move"]
    assert events["duration"][1] == 3


PSYCHOPY = """\
side,text,trials.thisN,wait.stopped,fix.started,cue.started,participant,
,,,2.0,,,P1,
left,"Left hand
for 4 s, then rest",0,,11.5,12.5,P1,
right,Right hand,1,,31.25,32.25,P1,
"""
EPRIME_EXPORT = """\
C:\\study\\task-1-1.edat2
ExperimentName\tBlock\tSide\tCue.OnsetTime\tFix.OnsetTime
task\t1\tleft\t12500\t11500
task\t2\tright\t32250\tNULL
"""
EPRIME_LOG = "*** Header Start ***\nLevelName: Session\n*** Header End ***\n" + "".join(
    f"Level: {level}\n\t*** LogFrame Start ***\n\t{entry}\n\t*** LogFrame End ***\n"
    for level, entry in [
        (3, "Cue.OnsetTime: 12500"),
        (2, "Side: left"),
        (3, "Cue.OnsetTime: 32250"),
        (2, "Side: right"),
        (1, "Wait.OffsetTime: 2000"),
    ]
)
PRESENTATION = """\
Scenario - task
Logfile written - 01/02/2024 10:00:00

Subject\tTrial\tEvent Type\tCode\tTime\tTTime\tUncertainty\tDuration\tUncertainty

P1\t1\tPulse\t255\t20000\t0\t1
P1\t2\tPicture\tleft\t125000\t0\t1\t40000\t2
P1\t3\tPicture\tright\t322500\t0\t1\t40000\t2

Event Type\tCode\tType\tResponse\tRT\tRT Uncertainty\tTime

Picture\tleft\thit\t1\t4000\t2\t125000
"""
LOGS = {
    "psychopy": (PSYCHOPY, {"onset_column": "cue.started", "onset_zero": "wait.stopped"}),
    "psychopy log": (
        "2.0 \tDATA \tgo\n12.5 \tEXP \tleft\n32.25 \tEXP \tright",
        {"onset_zero": "go"},
    ),
    "e-prime export": (EPRIME_EXPORT, {"onset_column": "Cue.OnsetTime", "onset_zero": 2}),
    "e-prime log": (EPRIME_LOG.encode("utf-16"), {"onset_zero": "Wait.OffsetTime"}),
    "presentation": (PRESENTATION, {"onset_zero": "S255"}),
    "own columns": (
        "label,когда,что\nx,2100,left\ny,6050,right\n".encode("cp1251"),
        {"onset_column": "когда", "onset_unit": "samples", "marker_column": "что"},
    ),
}


@pytest.mark.parametrize("program", LOGS)
def test_logs_are_read_as_saved(tmp_path, program):
    content, options = LOGS[program]
    doubts = []
    assert read(tmp_path, content, warn=doubts.append, **options)[-2:] == [
        (10.5, "left"),
        (30.25, "right"),
    ]
    assert not doubts


def test_a_programs_own_clock_is_pointed_out(tmp_path):
    doubts = []
    assert read(tmp_path, PRESENTATION, warn=doubts.append)[1] == (12.5, "left")
    assert "onset_zero" in doubts[0]


def test_a_button_is_not_taken_for_a_picture_with_its_code(tmp_path):
    log = PRESENTATION.replace("Pulse\t255", "Response\t1").replace("left", "1")
    assert read(tmp_path, log, ["Picture/1"])[:2] == [(2, "Response/1"), (12.5, "Picture/1")]
    with pytest.raises(ValueError, match="could be any of"):
        read(tmp_path, log, ["1"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"onset_column": "cue"}, "no header line with a column 'cue'"),
        ({"onset_column": "cue.started", "marker_column": "hand"}, "no column 'hand'.*side, text"),
        ({"onset_column": "cue.started", "onset_zero": "scan"}, "no column or marker 'scan'"),
        ({"onset_unit": "hours"}, "onset_unit must be one of"),
        ({"onset_zero": np.nan}, "onset_zero must be"),
        ({"marker_column": 3}, "marker_column must be"),
    ],
)
def test_a_wrong_option_is_named(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, PSYCHOPY, **options)


@pytest.mark.parametrize("name", ["run-eve.fif", "run-eve.txt", None])
def test_mne_events_count_from_the_start_of_the_acquisition(tmp_path, name):
    source = events = np.array([[600, 0, 1], [2500, 0, 2]])
    if name:
        mne.write_events(source := tmp_path / name, events)
    table = read_events(source, raw=recording())
    assert (table["onset"].tolist(), table["marker"].tolist()) == ([1, 10.5], ["1", "2"])
    with pytest.raises(ValueError, match="leave out onset_unit"):
        read_events(source, options=TableOptions(onset_unit="ms"))


@pytest.mark.parametrize("rows", ['"10,50,125",left,\n', '1050125,left,"press one of\n1,2,3"\n'])
def test_indian_thousands_and_lists_in_a_note(tmp_path, rows):
    (path := tmp_path / "events.csv").write_text("onset_ms,trial_type,note\n" + rows)
    assert read_events(path)["onset"].tolist() == [pytest.approx(1050.125)]


EPRIME_EXPORT = """Procedure\tStart.OnsetTime\tLeft.OnsetTime\tRight.OnsetTime\tSession
practice\t0\t900\t.\t.
left\t3000\t20500\t.\t1
right\t3000\t0\t40500\t1
.\t3000\t50000\t.\t1
"""


@pytest.mark.parametrize(
    "named", [None, ["Left.OnsetTime", "Right.OnsetTime"], "Left.OnsetTime,Right.OnsetTime"]
)
def test_each_class_may_have_its_own_onsets_and_zero_is_no_time(tmp_path, named):
    found = read(tmp_path, EPRIME_EXPORT, onset_column=named, onset_zero="Start.OnsetTime")
    assert found == [(-2.1, "practice"), (17.5, "left"), (37.5, "right")]


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ("Left.OnsetTime", "'right' have no onset in Left.OnsetTime"),
        (["Left.OnsetTime", "Start.OnsetTime"], "could be in any of the columns"),
    ],
)
def test_a_trial_needs_exactly_one_onset(tmp_path, named, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, EPRIME_EXPORT, onset_column=named)


def test_a_type_and_a_value_name_a_marker_as_in_mne_bids(tmp_path):
    content = "onset,trial_type,value\n1,stimulus,1\n2,response,1\n3,stimulus,2.0\n4,rest,9\n"
    found = read(tmp_path, content, ["stimulus/1", "rest"])
    assert found == [(1, "stimulus/1"), (2, "response/1"), (3, "stimulus/2"), (4, "rest")]


def test_the_duration_of_an_ordinary_row_is_read_if_it_can_be():
    table = pd.DataFrame({"onset_ms": [1, 2], "duration": [1500, "long"], "marker": ["a", "b"]})
    np.testing.assert_array_equal(read_events(table)["duration"], [1.5, np.nan])


def test_an_eprime_object_that_did_not_run_may_repeat_its_last_time(tmp_path):
    lines = ["Type L.OnsetTime R.OnsetTime L.OffsetTime R.OffsetTime", "l 1000 0 3000 0"]
    lines += ["r 1000 5000 3000 8000", "l 9000 5000 9500 8000"]
    (tmp_path / "log.txt").write_text("\n".join(lines).replace(" ", "\t"))
    table = read_events(tmp_path / "log.txt", ["l", "r"])
    assert table[["onset", "duration"]].to_numpy().tolist() == [[1, 2], [5, 3], [9, 0.5]]

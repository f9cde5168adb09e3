import pandas as pd
import pytest

from skbimod._io.events._tables import MAX_TABLE_BYTES, read_events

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
    assert read_events(tmp_path / "events.csv").to_dict("list") == {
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
        (b"onset,trial_type\n4,2,left\n", "line 2: 3 cells under 2 headings"),
        (b"onset;trial_type\n900;left\n1,234;right\n", "line 3.*decimals or thousands"),
        (b"onset,onset,trial_type\n1,2,left\n", "two columns headed onset"),
        (b'onset,trial_type\n1,"left\n2,right\n3,left\n', "quote"),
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

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.errors import UsageError
from reader.field.survey.positions import Position, load_positions

EPC = "3034257BF7194E4000001A85"


def load(folder, text, encoding="utf-8"):
    (folder / "places.csv").write_bytes(text.encode(encoding))
    return load_positions(folder / "places.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"position,epc,x_m,y_m\nTür 1,{EPC},1.5,-2\n", "utf-8"),
        (f"Tag positions;;;\r\n\r\nEPC;Y (m);X (m);Location\r\n{EPC.lower()};-2,0;1,5;Tür 1\r\n;;;\r\n", "utf-8-sig"),
        (f"Name\tTag EPC\tx position\ty position\tNotes\nTür 1\t{EPC}\t1.5 m\t\u22122\tby the wall", "utf-16"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert load(tmp_path, text, encoding) == [Position("Tür 1", EPC, (1.5, -2))]


def test_only_the_name_is_needed(tmp_path):
    assert load(tmp_path, "position,x,y\nDoor\nDock,1,2") == [Position("Door"), Position("Dock", None, (1, 2))]


@pytest.mark.parametrize(
    ("text", "position"),
    [
        (f"#,Tag ID,Location,x,y\n1,{EPC},#3 bay,1,2\n2,,Dock,3,4\n", Position("#3 bay", EPC, (1, 2))),
        (f"Description,Code\n#3 bay,{EPC}\n#Dock,{EPC[:-1]}6\n", Position("#3 bay", EPC)),
        (f"time,station,epc,emitter_name\n1,a,{EPC},b\n2,a,{EPC},c\n", Position(EPC, EPC)),
        ("position,x,y\n#3 bay,1000,2000\n# Dock,3,4\nTotal,4,6\n", Position("#3 bay", None, (1000, 2000))),
        ("place,epc\nDoor,00AB\n", Position("Door", "00AB")),
    ],
)
def test_it_takes_what_any_list_of_tags_may_hold(tmp_path, text, position):
    assert load(tmp_path, text) == [position]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Door,1,2", "lists no position"),
        ("position,x\nDoor,1", "line 1.*only one of x and y"),
        ("position,x (ft),y (ft)\nDoor,1,2", "metres"),
        ("position,x,y\nDoor,1,5,2,5", "line 2.*too many columns"),
        ("position,x,y\nDoor,1,nan", "'nan' is not a coordinate"),
        ("position,x,y\nDoor,1", "'' is not a coordinate"),
        ("position,x,y\n,1,2", "no name"),
        ("position,epc\nDoor,", "no EPC"),
        (f"Door,{EPC},1,2", "lists no position"),
        ("position,epc\nDoor,3.03426E+23", "spreadsheet"),
        (f"position,epc\nDoor,{EPC}\nDock,{EPC}", "line 3.*two places"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        load(tmp_path, text)


@given(
    st.lists(st.sampled_from(["position", "epc", "x", "y", EPC, "1e999", "2", ",", ";", '"', "\n", " "]), max_size=20)
)
def test_any_table_gives_positions_or_a_message(tmp_path_factory, parts):
    try:
        assert all(place.name for place in load(tmp_path_factory.getbasetemp(), "position,x,y\n" + "".join(parts)))
    except UsageError as error:
        assert "places.csv" in str(error)

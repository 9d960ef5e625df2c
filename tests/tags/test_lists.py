import contextlib
import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.errors import UsageError
from reader.tags.keys import KeyIndex
from reader.tags.lists import load_epcs, load_list

A, B = "3074257BF7194E4000001A85", "000000000000000000000042"
C = "3034257BF5F1749E48B962BF"
TID, OTHER_TID = "E2801160200074CF085A0901", "E2801160200074CF085A0902"
NAMES = {A: "Kühlbox, left", B: "Pallet 7"}
PLAIN = f'{A},"Kühlbox, left"\n{B},Pallet 7\n'


def saved(folder, content):
    path = folder / "names.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def load(folder, content, notes=None, *, for_names=True):
    return load_list(saved(folder, content), "list", [].append if notes is None else notes.append, for_names=for_names)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        f'"Kühlbox, left",{A}\nPallet 7,{B}\n',
        f"sep=;\nEPC;Name\n{A};Kühlbox, left\n;\n{B};Pallet 7",
        f"Stock list\t\t\n\nName\tShelf\tTag EPC\nKühlbox, left\t3\t{A}\nPallet 7\t4\t'{B}\n",
        f'# our tags\n0x{A.lower()} , "Kühlbox, left" \n\n="{B}",Pallet\xa07,,\n',
        f"3074 257B F719 4E40 0000 1A85 = Kühlbox, left\n{B} = Pallet 7\n{B} = Pallet 7\n",
        f'#,Tag ID,Name\n1,{A},"Kühlbox, left"\n2,{B},Pallet 7\n',
        f'SKU,Description,Qty,RFID code\nA-0,"Kühlbox, left",1,{A}\nA-1,Pallet 7,1,{B}\nTotal,,2,\n',
        f"EPC list, store 4\n\nKennung;Bezeichnung\n{A};Kühlbox, left\n{B};Pallet 7\n",
        f"Exported 2026-04-09 14:24:20\n2026-04-09\n{PLAIN}",
        f"Our EPCs\n{A} Kühlbox, left\n{B} Pallet 7\n",
        f'# say "epc\n1;{A};Kühlbox, left;2.5\n2;{B};Pallet 7;3\n',
        f"|Reader name|EPC length|EPC (hex)|Item name|\n|-|-|-|-|\n|a|96|{A}|Kühlbox, left|\n|a|96|{B}|Pallet 7|",
        f'{{"type": "station"}}\n{{"epc": "{A}", "name": "Kühlbox, left"}}\n{{"name": "Pallet 7", "epc": "{B}"}}\n',
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert load(tmp_path, content) == NAMES


def test_names_are_optional_and_may_follow_a_space(tmp_path):
    assert load(tmp_path, f"EPC\n{A}\n{B}\n") == {A: "", B: ""}
    assert load(tmp_path, f"{A} Blue box\n{B}\n") == {A: "Blue box", B: ""}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN.encode("cp1252"), "line 1: .*legacy code page"),
        ("epc;name\n3,07426E+23;Box\n", "line 2: a spreadsheet has turned"),
        (f"{A},Box\n42,Pallet\n", "line 2: .*leading zeros"),
        (f"{A[:-1]}O,Box\n{B},Pallet\n", "line 1: .*not an EPC"),
        (f"{A},Box\n{A},Bag\n", "line 2: .*another name on line 1"),
        (f"{A},Box, blue\n", "line 1: too many columns"),
        (f'{A},"Box\n{B},Pallet\n', "line 1: a quote is not closed"),
        (f"epc,shelf,colour\n{A},3,red\n", "headed 'name'"),
        (f"{A},{B}\n", "both hold EPCs"),
        (f"{A} {B}\n", "both hold EPCs"),
        (f"Tag 1,Tag 2\n{A},{B}\n", "both hold EPCs"),
        (f"EPC 1,EPC 2\n{A},{B}\n", "both hold EPCs"),
        (f"{A},Box\n{C},Bag\n{A[:-1]}7,{B}\n", "line 3: .*second EPC"),
        (f"epc,name\n{A},{B}\n", "line 2: .*second EPC"),
        (f"epc,name\n{C},Bag\n{A} {B},Box\n", "line 3: .*more than one EPC"),
        (f"{A} {B} Box\n", "both hold EPCs"),
        ("Nr,Artikel,Kennung\n1,Box,3.07426E+23\n", "line 2: a spreadsheet has turned"),
        (f"name,epc\nBag,{B}\nBox, blue,{A}\n", "line 3: .*not in column 2"),
        ("urn:epc:idpat:sgtin:0614141.812345.*\n", "line 1: .*one tag"),
        (f'{{"epc": "{A}"}}\n{{"epc": "30', "line 2: .*JSON"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        (PLAIN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(UsageError, match=cause):
        load(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        "// 4/9/2026 2:15:32 PM\n// ReaderName=a, AntennaIDs=1,2\n// Timestamp, EPC, TID, Antenna, RSSI, Hostname\n"
        + "".join(f"2026-04-09T14:24:2{n}.255-05:00,{epc},,1,-6{n}.5,impinj\n" for n, epc in enumerate((A, B, A))),
        f"1775744660255000,{A},1,-65.5\n1775744660256000,{B},2,-61\n1775744660257000,{A},1,-66\n",
        f"EPC\tRSSI\n{A}\t-61\n{B}\t-62\n{A}\t-63\n",
        f"{A},-61\n{B},-62\n{A},-63\n",
        f"{A}, {B}, {A}",
        f'["{A}", "{B}"]',
        f"epc,tid\n{A},{TID}\n{B},{OTHER_TID}\n{A},\n",
        f"epc\n{A}\nepc\n{B}\n",
        f"Chip,Tag ID\n{TID},{A}\n{OTHER_TID},{B}\n",
        f"epc,status\n{A},checked\n{B},checked\n",
        f"#,epc\n#REF!,{A}\n#N/A,{B}\n",
    ],
)
def test_what_a_readers_tool_saves_is_a_list_without_names(tmp_path, content):
    assert load(tmp_path, content, for_names=False) == {A: "", B: ""}


@pytest.mark.parametrize("name", ["#10 screws", '"#8 bolts, zinc"', "#4"])
def test_a_name_may_start_with_a_number_sign(tmp_path, name):
    assert load(tmp_path, f"name,epc\nDrill,{A}\n{name},{B}\n") == {A: "Drill", B: name.strip('"')}


@pytest.mark.parametrize(
    ("live", "commented"),
    [
        *((f"Drill,{A}", f"{start},{B}") for start in ("# Saw", "#Saw", "##10 screws", "# #10 screws", "// Saw")),
        *((f"{A},Drill", f"{mark}{B},Saw") for mark in ("#", "# ", "  #", "//")),
        (f"1,{A}", f"#2,{B}"),
        (f"2026-04-09T14:24:20Z,{A}", f"#2026-04-09T14:24:21Z,{B}"),
        (A, f"#{B}"),
        (f"Drill,{A}", f'"# Saw, old",{B}'),
    ],
)
def test_a_row_that_is_commented_out_stays_so_and_is_told_of(tmp_path, live, commented):
    notes = []
    assert list(load(tmp_path, f"# our stock\n{live}\n{commented}\n", notes)) == [A]
    assert notes[0].endswith("1 row taken, 1 skipped (1 commented out, line 3)")


def test_every_row_is_accounted_for_and_lost_digits_are_warned_of(tmp_path):
    notes = []
    content = f"name,epc\nBox,{A}\nBox,{A}\nLadder,\nSaw,n/a\nBag,1234\nCup,{'123456789012345':0<24}\nPen,{B}\n"
    assert len(load(tmp_path, content, notes)) == 4
    assert notes[0].endswith("5 rows taken (4 tags), 2 skipped (2 with no EPC, lines 4, 5)")
    assert "line 6: 1234 may have lost its leading zeros" in notes[1]
    assert "line 7" in notes[2]
    assert len(notes) == 3


@pytest.mark.parametrize(
    ("written", "any_filter"),
    [
        ("urn:epc:id:sgtin:0614141.812345.6789", True),
        ("URN:EPC:ID:SGTIN:0614141.812345.6789", True),
        ("(01)80614141123458(21)6789", True),
        ("https://id.gs1.org/01/80614141123458/10/LOT/21/6789?17=261231", True),
        ("urn:epc:tag:sgtin-96:3.0614141.812345.6789", False),
        (f"urn:epc:raw:96.x{A}", False),
    ],
)
def test_a_gs1_identity_names_its_tag(tmp_path, written, any_filter):
    names = load(tmp_path, f"Code,Item\n{written},Box\n")
    index = KeyIndex(names)
    assert [names[key] for key in index.find(A)] == ["Box"]
    assert bool(index.find("3034" + A[4:])) == any_filter
    assert not index.find(A[:-1] + "6")


def test_tags_that_share_an_epc_are_listed_by_tid(tmp_path):
    names = load(tmp_path, f"epc,tid,name\n{A},{TID},Left\n{A},{OTHER_TID},Right\n,{TID[:-1]}3,Blank\n")
    index = KeyIndex(names)
    found = [[names[key] for key in index.find(*tag)] for tag in ((A, TID), (A, OTHER_TID), (B, TID[:-1] + "3"), (A,))]
    assert found == [["Left"], ["Right"], ["Blank"], []]


def test_epcs_to_write_keep_their_order_and_are_whole_and_different(tmp_path):
    def epcs(content):
        return load_epcs(saved(tmp_path, content), "list", print)

    assert epcs(f"epc\n{C}\nurn:epc:tag:sgtin-96:3.0614141.812345.6789\n{B}\n") == [C, A, B]
    with pytest.raises(UsageError, match=r"line 3: .*line 1 too"):
        epcs(f"{A}\n{B}\n{A}\n")
    with pytest.raises(UsageError, match="tag URI"):
        epcs("urn:epc:id:sgtin:0614141.812345.6789\n")


@given(
    st.permutations(["name", "epc", "qty", "shelf"]),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.lists(st.from_regex(r'(#[0-9] )?[K-Z][a-z0-9,;|="# ]{0,9}[x-z]', fullmatch=True), min_size=1, max_size=5),
)
def test_any_table_that_a_spreadsheet_saves_comes_back_whole(tmp_path_factory, order, delimiter, quoting, names):
    due, text = {f"{A[:-1]}{n}": name for n, name in enumerate(names)}, io.StringIO()
    writer = csv.DictWriter(text, order, delimiter=delimiter, quoting=quoting)
    writer.writeheader()
    writer.writerows({"epc": epc, "name": name, "qty": 1000, "shelf": "B2"} for epc, name in due.items())
    assert load(tmp_path_factory.getbasetemp(), text.getvalue()) == {key: " ".join(due[key].split()) for key in due}


@given(st.lists(st.sampled_from([A, "epc", "name", *',;\t\n"=# 0\xe9'])))
def test_no_file_gives_a_traceback_or_a_key_that_is_not_hex(tmp_path_factory, pieces):
    with contextlib.suppress(UsageError):
        for key in load(tmp_path_factory.getbasetemp(), "".join(pieces)):
            assert bytes.fromhex(key).hex().upper() == key

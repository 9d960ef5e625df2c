import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.errors import UsageError
from reader.tags.aliases import load_aliases

A, B = "3074257BF7194E4000001A85", "000000000000000000000042"
NAMES = {A: "Kühlbox, left", B: "Pallet 7"}
PLAIN = f'{A},"Kühlbox, left"\n{B},Pallet 7\n'


def load(folder, content):
    path = folder / "names.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_aliases(path)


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
        (b"PK\x03\x04\x14\x00", "workbook"),
        (PLAIN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(UsageError, match=cause):
        load(tmp_path, content)


@given(st.lists(st.sampled_from([A, "epc", "name", *',;\t\n"=# 0\xe9'])))
def test_no_file_gives_a_traceback_or_a_key_that_is_not_hex(tmp_path_factory, pieces):
    with contextlib.suppress(UsageError):
        for key in load(tmp_path_factory.getbasetemp(), "".join(pieces)):
            assert bytes.fromhex(key).hex().upper() == key

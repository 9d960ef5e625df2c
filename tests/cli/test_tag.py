import json

import pytest

from reader.cli.main import main

ROOM = ["--sim", "--tags", "2", "--sim-blanks", "1", "--rate", "1M", "--epc", "0" * 24]


@pytest.fixture
def tag(tmp_path, capsys):
    def run(*words):
        status = main(["tag", *words, *ROOM, "--sim-memory", str(tmp_path / "tags.npy"), "--json"])
        out, err = capsys.readouterr()
        return status, [json.loads(line) for line in out.splitlines()], out + err

    return run


def test_a_password_is_set_and_then_needed_and_never_shown(tag, tmp_path, monkeypatch):
    monkeypatch.setenv("GEN2READER_NEW_PASSWORD", "c0ffee42")
    (secrets := tmp_path / "passwords").write_bytes(b"\xef\xbb\xbf# roll 7\r\nACCESS = C0FFEE42\r\n")
    write, secured = ("write", "--bank", "user", "--word", "1", "--data", "beef"), ("--password-file", str(secrets))
    runs = [
        tag("write", "--new-password", "access", "--frames"),
        tag("lock", "--field", "user", "--state", "locked", *secured, "--frames"),
        tag(*write),
        tag(*write, *secured),
        tag("read", "--bank", "user", "--words", "2"),
    ]
    assert [status for status, _, _ in runs] == [0, 0, 1, 0, 0]
    assert runs[-1][1][0].items() >= {"type": "access", "op": "read", "ok": True, "data": "0000BEEF"}.items()
    assert not any(half in text.upper() for _, _, text in runs for half in ('"C0FF"', "C0FFEE42"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("kill", "--yes"),
        ("kill --yes", "GEN2READER_KILL_PASSWORD"),
        ("lock --field epc --state permaunlocked", "--yes"),
        ("write --new-epc 12345", "whole words"),
        ("write --bank user --data BEEF", "--word"),
        ("write --bank epc --word 0 --data BEEF", "CRC"),
        ("write --new-password kill", "GEN2READER_NEW_PASSWORD"),
        ("encode nowhere.txt", "nowhere.txt"),
        ("erase", "one of read, write"),
    ],
)
def test_a_bad_request_is_refused_with_its_remedy(tag, words, cause):
    status, records, text = tag(*words.split())
    assert (status, records) == (2, []) and cause in text


def test_a_bad_password_is_not_repeated(tag, monkeypatch):
    monkeypatch.setenv("GEN2READER_ACCESS_PASSWORD", "hunter2")
    status, _, text = tag("read", "--bank", "tid")
    assert status == 2 and "8 hex digits" in text and "hunter2" not in text

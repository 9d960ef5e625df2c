import os
import subprocess
import sys

import pytest

import reader
from reader.cli import decode
from reader.cli.main import COMMANDS, main
from tests.support.processes import GEN2READER


def test_version():
    printed = subprocess.check_output([*GEN2READER, "--version"], text=True)
    assert printed == f"gen2reader {reader.__version__}\n"


def test_no_help_loads_numpy_or_compiled_code():
    script = """
import contextlib, sys
from reader.cli.main import COMMANDS, main
for words in [["--help"], *([name, "--help"] for name in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main(words)
    assert not {"numpy", "reader._ext"} & sys.modules.keys(), words
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert all(f"usage: gen2reader {name}" in printed for name in COMMANDS)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["decod"], "did you mean `decode`"),
        (["--json"], "not a command"),
        (["decode"], "FILE"),
        (["decode", "a", "--rat", "2M"], "--rat"),
        (["decode", "a", "--rate", "fast"], "'fast' is not a frequency"),
        (["decode", "no\x1b[2Jsuch"], r"no\x1b[2Jsuch: No such file"),
    ],
)
def test_a_mistake_is_one_line(capsys, words, cause):
    assert main(words) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), cause in err) == ("", 1, True)


def test_ctrl_c_is_quiet(monkeypatch, capsys):
    def interrupted(args):
        raise KeyboardInterrupt

    monkeypatch.setattr(decode, "run", interrupted)
    assert main(["decode", "a"]) == 130
    assert capsys.readouterr() == ("", "")


def test_a_closed_pipe_is_quiet():
    closed, pipe = os.pipe()
    os.close(closed)
    done = subprocess.run([*GEN2READER, "--help"], stdout=pipe, stderr=subprocess.PIPE)
    os.close(pipe)
    assert (done.returncode, done.stderr) == (0, b"")

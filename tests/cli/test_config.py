import argparse

import pytest

from reader.cli import values
from reader.cli.config import add_config_argument, parse_arguments
from reader.cli.main import main
from reader.errors import UsageError


def parser():
    made = argparse.ArgumentParser(exit_on_error=False)
    add_config_argument(made)
    source = made.add_mutually_exclusive_group(required=True)
    source.add_argument("--sim", action="store_true")
    source.add_argument("--radio")
    made.add_argument("file", nargs="?")
    made.add_argument("--freq", type=values.hertz)
    made.add_argument("--emitter", action="append")
    made.add_argument("--tx-gain", type=float)
    made.add_argument("--session", type=int, choices=range(4))
    made.add_argument("--once", action="store_true")
    made.add_argument("--select", metavar="HEX")
    made.add_argument("--region", choices=["etsi", "fcc"])
    return made


@pytest.fixture
def parse(tmp_path):
    def parse(content, *words, others=()):
        path = tmp_path / "reader.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return parse_arguments(parser(), ["--config", str(path), *words], lambda: others)

    return parse


SETTINGS = '# für Tor 1\nradio = "rtl:0"\nfreq = "866.3M"\nemitter = ["a", "--b"]\ntx-gain = -3\nsession = 2\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_settings_as_editors_save_them(parse, encoding):
    args = parse(SETTINGS.replace("\n", "\r\n").encode(encoding))
    assert (args.radio, args.freq, args.emitter, args.tx_gain, args.session) == ("rtl:0", 866.3e6, ["a", "--b"], -3, 2)


def test_flags_override_settings(parse):
    args = parse(SETTINGS, "--sim", "--emitter", "c", "--emitter=d", "--session", "0", "--", "--freq")
    assert (args.sim, args.radio, args.emitter, args.session) == (True, None, ["c", "d"], 0)
    assert (args.file, args.freq) == ("--freq", 866.3e6)


def test_the_simulator_can_stand_in_for_the_radios_of_a_file(parse):
    args = parse(SETTINGS, "--sim")
    assert (args.radio, args.emitter, args.session) == (None, None, 2)


def test_choices_are_taken_in_any_case(parse):
    assert parse("sim = true\nregion = 'ETSI'").region == "etsi"
    assert parse("sim = true", "--region", "Fcc").region == "fcc"


def test_another_commands_key_is_passed_over(parse):
    other = argparse.ArgumentParser()
    other.add_argument("--db")
    assert not hasattr(parse("sim = true\ndb = 'x'", others=[other]), "db")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("sesion = 1", "no setting 'sesion'. The nearest is 'session'"),
        ("Freq = 1e6", "nearest is 'freq'"),
        ("config = 'other.toml'", "no setting 'config'"),
        ("tx_gain = 1\ntx-gain = 2", "twice"),
        ("[radio]\nfreq = 1e6", "no sections"),
        ("[link]\nsession = 1", r"Remove \[link\]"),
        ("session = 7", "session: '7' is not one of 0, 1, 2, 3"),
        ("freq = 'fast'", "freq: 'fast' is not a frequency"),
        ("freq = [1, 2]", "one value"),
        ("sim = 'false'", "true or false"),
        ("select = 0x3000", "in quotes"),
        ("freq = 866.3M", "line 1.*text in quotes"),
        ("tx_gain = 1,5", "decimal point"),
        ("radio = \u201crtl:0\u201d", "curly quotes"),
        (r'radio = "C:\Users\me"', "single quotes"),
        (r'radio = "C:\new"', "single quotes"),
        ("radio = 'Tür'".encode("cp1252"), "UTF-8"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(parse, content, cause):
    with pytest.raises(UsageError, match=cause):
        parse(content)


@pytest.mark.parametrize("line", ["mqtt = mqtt://me:hunter2@127.0.0.1", "mqtt = 'mqtt://me:hunter2@127.0.0.1'"])
def test_a_password_in_the_settings_is_not_shown(tmp_path, capsys, line):
    path = tmp_path / "collect.toml"
    path.write_text(f"db = '{tmp_path}/all.db'\n{line}\n")
    assert main(["collect", "--config", str(path)]) == 2
    assert "hunter2" not in "".join(capsys.readouterr())


def test_a_flag_undoes_a_switch_that_the_file_sets(parse):
    assert parse("sim = true\nonce = true").once
    args = parse("sim = true\nonce = true", "--no-once", "--session", "1", "--", "--no-once")
    assert (args.once, args.session, args.file) == (False, 1, "--no-once")

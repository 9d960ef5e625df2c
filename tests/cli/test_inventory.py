import argparse
import json
import signal

import pytest

from reader.cli import inventory
from reader.cli.config import parse_arguments
from reader.cli.main import main
from tests.support.processes import GEN2READER, ROOT, Processes, wait_for


def last_record(text):
    return json.loads(text.splitlines()[-1])


@pytest.mark.parametrize(("name", "emitters"), [("usrp-n210", 0), ("usrp-b200", 0), ("rtlsdr-two-emitters", 2)])
def test_each_hardware_set_up_loads_and_needs_a_region(name, emitters, capsys):
    words = ["--config", str(ROOT / "configs" / f"{name}.toml")]
    parser = argparse.ArgumentParser()
    inventory.add_arguments(parser)
    args = parse_arguments(parser, [*words, "--region", "fcc"])
    assert inventory.settings_from(args).links() and len(inventory.rig_from(args).open_emitters) == emitters
    assert args.region == "fcc" and parse_arguments(parser, words).region is None
    assert main(["inventory", *words]) == 2 and "region" in capsys.readouterr().err


def test_the_simulators_set_up_reads_all_its_tags(capsys):
    assert main(["inventory", "--config", str(ROOT / "configs/simulator.toml"), "--json"]) == 0
    assert last_record(capsys.readouterr().out)["unique"] == 50


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("", 2, "--radio"),
        ("--sim --radio driver=none", 2, "--sim takes no"),
        ("--sim --amplitude 2", 2, "--amplitude"),
        ("--sim --blf 640k --rate 1M", 2, "--rate"),
        ("--sim --encoding m8 --detector delay-2t", 2, "cannot serve"),
        ("--sim --record /dev/null/air", 2, "cannot write the recording"),
        ("--region fcc --radio driver=none" + " --emitter driver=none" * 2, 2, "given twice"),
        ("--region fcc --radio driver=none" + "".join(f" --emitter driver=none,n={n}" for n in range(17)), 2, "16"),
        ("--sim --sim-latency 3000", 3, "T2"),
    ],
)
def test_a_failure_is_one_message(words, status, cause, capsys):
    assert main(["inventory", *words.split()]) == status
    assert cause in capsys.readouterr().err


def test_sigterm_ends_a_live_run_with_its_summary(tmp_path):
    with Processes(tmp_path) as processes:
        process = processes.start(*GEN2READER, "inventory", "--sim", "--realtime", "--json")
        wait_for(lambda: '"read"' in process.out, "a read")
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0 and last_record(process.out)["type"] == "summary"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--region custom --channels 920M..921M/500k", "needs --channels and --dwell"),
        ("--region custom --dwell 1 --channels 920M..921M/300k", "whole steps"),
        ("--region custom --dwell 1 --channels 920,921", "with their unit"),
        ("--region etsi --channels 868M", "does not allow"),
        ("--region fcc --channels 902.75M", "does not allow"),
        ("--region fcc --dwell 1", "0.4 s at most"),
        ("--region etsi --rest 0", "0.1 s at least"),
        ("--read epc", "tid,user"),
    ],
)
def test_a_region_cannot_be_widened_and_a_bad_plan_is_refused(options, cause, capsys):
    assert main(["inventory", "--sim", "--once", *options.split()]) == 2
    assert cause in capsys.readouterr().err

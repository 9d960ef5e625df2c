"""What ships in configs/, and the options that choose among radios."""

import argparse
import re
import tomllib

import pytest

from reader.cli import inventory
from reader.cli.radio_options import radio_settings
from reader.errors import UsageError
from reader.field.doctor.usb import RADIOS
from reader.radio.soapy_drivers import install_advice
from tests.support.processes import ROOT


def settings(*words):
    parser = argparse.ArgumentParser()
    inventory.add_arguments(parser)
    return radio_settings(parser.parse_args(words))


def test_doctor_knows_the_same_usb_ids_as_the_udev_rules():
    rules = (ROOT / "configs/60-gen2reader.rules").read_text()
    lines = re.findall(r'ATTR{idVendor}=="(\w+)", ATTR{idProduct}=="([\w|]+)"', rules)
    assert len(lines) == rules.count("idVendor")
    assert {(int(vendor, 16), int(each, 16)) for vendor, ids in lines for each in ids.split("|")} == RADIOS.keys()


def test_every_inventory_set_up_may_walk_and_none_for_a_radio_names_a_region():
    texts = [path.read_text() for path in ROOT.glob("configs/*.toml")]
    set_ups = [tomllib.loads(text) for text in texts if "gen2reader inventory" in text]
    assert len(set_ups) >= 8
    assert all(each["mode"] == "auto" and ("region" in each) == ("sim" in each) for each in set_ups)


def test_a_transmit_gain_for_all_emitters_or_for_each():
    assert [each.tx_gain_db for each in settings("--tx-gain", "7").for_emitters(2)] == [7, 7]
    assert [each.tx_gain_db for each in settings("--tx-gain", "7, -3.5").for_emitters(2)] == [7, -3.5]
    with pytest.raises(UsageError, match=r"2 values for 1 emitter\."):
        settings("--tx-gain", "7,5").for_emitters(1)


def test_a_walk_needs_no_small_buffers():
    assert [settings("--mode", mode).low_latency for mode in ("ack", "auto", "walk")] == [True, True, False]


def test_the_advice_names_packages_that_debian_has():
    assert install_advice("lime").endswith("soapysdr0.8-module-lms7") and "source" in install_advice("plutosdr")

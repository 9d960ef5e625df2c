import runpy
import sys

import pytest

from reader.errors import UsageError
from reader.phy import detectors
from reader.phy.detectors import NAMES, make_detector, require_link, served_links


def test_the_names_load_nothing_heavy(monkeypatch):
    for module in ("numpy", "reader._ext", *(name for name in sys.modules if name.startswith("reader._ext."))):
        monkeypatch.setitem(sys.modules, module, None)
    assert runpy.run_path(detectors.__file__)["NAMES"] == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_every_name_makes_a_new_detector(name):
    assert make_detector(name) is not make_detector(name)


def test_an_unknown_name_gets_the_list():
    with pytest.raises(UsageError, match="bigroup"):
        make_detector("viterbi")


@pytest.mark.parametrize(
    ("name", "link", "asked", "served"),
    [
        ("delay-viterbi", (4,), "m4 from I/Q", "fm0 from I/Q samples of 1 antenna"),
        ("miller-noncoherent", (1,), "fm0 from I/Q", "m2, m4, m8 from I/Q or magnitude-only samples of 1 antenna"),
        ("dual-zf", (None,), "I/Q samples of 1 antenna", "fm0, m2, m4, m8 from I/Q samples of 2 antennas"),
        ("iq-zf", (None, 1, True), "magnitude-only samples", "fm0, m2, m4, m8 from I/Q samples of 1 antenna"),
    ],
)
def test_a_refusal_says_what_is_served(name, link, asked, served):
    with pytest.raises(UsageError, match=f"{name} cannot serve {asked}.* It serves {served}. .*--detector auto"):
        require_link(name, *link)


def test_an_unknown_encoding_is_not_refused():
    require_link("miller-coherent", None)
    require_link("aligned-memory", None, magnitude_only=True)


def test_auto_serves_everything():
    assert served_links("auto") == "fm0, m2, m4, m8 from I/Q or magnitude-only samples of 1 or 2 antennas"

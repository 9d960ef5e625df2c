"""`gen2reader serve` in the simulated room, driven over loopback by the real sllurp and pyllrp."""

import json
import re
import socket
import time
from functools import partialmethod

import pytest

from reader.outputs.listening import Address
from reader.radio.simulated import SimulatedRoom
from reader.records import Batch
from reader.sim.settings import RoomSettings
from tests.support import llrp
from tests.support.llrp import m, outline
from tests.support.logs import ask
from tests.support.processes import GEN2READER, Processes, wait_for

sllurp = pytest.importorskip("sllurp.llrp", reason="needs `pip install sllurp==3.0.5`")
pytest.importorskip("pyllrp.pyllrp", reason="needs `pip install pyllrp==3.1.1 bitstring==4.4.0`")

HOST, TAGS = "127.0.0.1", 6
EPCS = set(SimulatedRoom(RoomSettings(tags=TAGS, seed=3, emitters=2)).epcs)


def serve(processes, *options):
    process = processes.start(*GEN2READER, "serve", "--llrp", 0, "--sim", "--seed", 3, "--detector", "single", *options)
    wait_for(lambda: "waiting for" in process.err or process.poll() is not None, "the server")
    found = re.search(r"LLRP client on 127\.0\.0\.1:(\d+)", process.err)
    assert found, process.err
    process.port = int(found[1])
    return process


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("serve")) as processes:
        yield serve(processes, "--tags", TAGS, "--sim-emitters", 2, "--allow-write")


@pytest.fixture
def port(shared):
    wait_for(lambda: shared.err.count("connected from") == shared.err.count("is gone"), "the last client to go")
    return shared.port


class Sllurp:
    """Fed from the test's own thread, so that its exceptions fail the test."""

    def __init__(self, port, **settings):
        content = dict.fromkeys(("EnableAntennaID", "EnablePeakRSSI", "EnableFirstSeenTimestamp"), True)
        config = sllurp.LLRPReaderConfig({"antennas": [0], "tag_content_selector": content, **settings})
        self.client, self.tags = sllurp.LLRPReaderClient(HOST, port, config, timeout=60), []
        self.client.add_tag_report_callback(lambda _, tags: self.tags.extend(tags))
        self.client.connect(start_main_loop=False)

    def __enter__(self):
        self.until(lambda: self.client.llrp.state == sllurp.LLRPReaderState.STATE_INVENTORYING)
        return self

    def __exit__(self, *_):
        self.client.hard_disconnect()

    def until(self, done):
        deadline_s = time.monotonic() + 60
        while not done():
            data = self.client._socket.recv(4096)
            assert data and time.monotonic() < deadline_s
            self.client.raw_data_received(data)

    def epcs(self):
        return {tag["EPC"].decode().upper() for tag in self.tags}

    def access(self, epc, operation, spec_id):
        key = f"{type(operation).__name__}OpSpecResult"
        target = sllurp.C1G2TargetTag(MB=1, Pointer=32, TagMask="F" * len(epc), TagData=epc)
        self.client.start_access_spec(operation, target, stop_after_count=1, access_spec_id=spec_id)
        self.until(lambda: any(key in tag for tag in self.tags))
        (tag,) = [tag for tag in self.tags if key in tag]
        self.tags.clear()
        assert tag["EPC"].decode().upper() == epc
        return tag[key]


def test_sllurp_reads_every_tag_through_both_antennas_with_phase(port):
    extras = {"EnableRFPhaseAngle": True, "EnablePeakRSSI": True, "EnableRFDopplerFrequency": False}
    with Sllurp(port, duration=0.2, impinj_tag_content_selector=extras) as client:
        client.until(lambda: client.epcs() >= EPCS and {tag["AntennaID"] for tag in client.tags} == {1, 2})
    assert client.epcs() == EPCS
    for tag in client.tags:
        assert -128 < tag["PeakRSSI"] < 0 and tag["ImpinjPeakRSSI"] / 100 == pytest.approx(tag["PeakRSSI"], abs=0.51)
        assert 0 <= tag["ImpinjRFPhaseAngle"] < 4096
        assert tag["FirstSeenTimestampUTC"] / 1e6 == pytest.approx(time.time(), abs=600)


def test_sllurps_filters_and_antenna_narrow_the_inventory(port):
    wanted = sorted(EPCS)[::3]
    with Sllurp(port, tag_filter_mask=wanted, antennas=[2], report_every_n_tags=1) as client:
        client.tags.clear()
        client.until(lambda: len(client.tags) > 10 and client.epcs() >= set(wanted))
    assert client.epcs() == set(wanted) and {tag["AntennaID"] for tag in client.tags} == {2}


def test_sllurp_writes_one_tag_and_no_other(port):
    written, other = sorted(EPCS)[:2]
    write = sllurp.C1G2Write(1, MB=3, WordPtr=2, WriteDataWordCount=2, WriteData=bytes.fromhex("C0FFEE01"))
    read = sllurp.C1G2Read(2, MB=3, WordPtr=2, WordCount=2)
    with Sllurp(port) as client:
        result = client.access(written, write, 1)
        assert (result["Result"], result["NumWordsWritten"]) == (0, 2)
        assert client.access(written, read, 2)["ReadData"].hex() == "c0ffee01"
        assert client.access(other, read, 3)["ReadData"].hex() == "00000000"


def test_pyllrp_writes_an_epc_and_the_log_keeps_both(processes, db, monkeypatch):
    from pyllrp.LLRPConnector import LLRPConnector
    from pyllrp.TagWriter import TagWriter

    server = serve(processes, "--tags", 1, "--allow-write", "--db", db, "--json")
    monkeypatch.setattr(LLRPConnector, "connect", partialmethod(LLRPConnector.connect, port=server.port))
    tool = TagWriter(HOST)
    tool.Connect()

    def seen():
        tool.GetTagInventory()
        return {tag["EPC"] for tag in tool.tagDetail}

    wait_for(seen, "the tag")
    wait_for(lambda: (tool.WriteTag("", "0256"), seen())[1] == {b"\x02\x56"}, "the new EPC")
    tool.Disconnect()
    assert server.stop() == 0 and json.loads(server.out.splitlines()[-1])["type"] == "summary"
    assert ask(db, "SELECT count(*) FROM tags WHERE epc = '0256' OR length(epc) = 24") == 2


class Plain:
    def __init__(self, port):
        self.socket = socket.create_connection((HOST, port), timeout=60)
        self.stream = self.socket.makefile("rb")

    def next(self):
        header = self.stream.read(10)
        return next(llrp.split(header + self.stream.read(int.from_bytes(header[2:6]) - 10))) if header else None

    def send(self, *requests):
        self.socket.sendall(b"".join(request.to_bytes(1) for request in requests))

    def close(self):
        self.stream.close()
        self.socket.close()


def test_nothing_transmits_unasked_a_second_client_is_refused_and_a_signal_says_goodbye(processes):
    server = serve(processes, "--json")
    first, second = Plain(server.port), Plain(server.port)
    assert [outline(second.next()), second.next()] == [("ConnectionAttemptEvent", 2), None]
    assert [outline(first.next())[1] for _ in range(2)] == [0, 4]
    assert server.stop() == 0
    assert [outline(first.next()), first.next()] == [("ConnectionCloseEvent",), None]
    assert json.loads(server.out)["reads"] == 0
    first.close()
    second.close()


def test_a_client_that_hangs_up_in_mid_speech_may_come_straight_back(port):
    for _ in range(5):
        client = Plain(port)
        assert outline(client.next()) == ("ConnectionAttemptEvent", 0)
        client.send(*[m.KEEPALIVE_ACK()] * 1000)
        client.close()


def test_a_client_that_takes_no_reports_is_dropped_and_holds_nothing_up(monkeypatch):
    from reader.outputs.llrp import server as module

    monkeypatch.setattr(module, "MAX_UNSENT_BYTES", 50_000)
    desk, notes = llrp.Desk(), []
    server = module.Server(Address(HOST, 0), desk.device)
    server._listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)

    def radio():
        while True:
            task = server.control.task
            yield Batch([desk.read(llrp.A)] * 200 * bool(task), 0.0, task=task, health={"gain_db": 0})

    batches = server.serving(radio())
    next(batches)
    client = Plain(server.address.port)
    client.send(llrp.rospec(report=llrp.report_spec(n=1)), m.ENABLE_ROSPEC(ro_spec_id=1))
    wait_for(lambda: notes.extend(next(batches).notes) or "does not take its reports" in str(notes), "the drop")
    assert server.control.task is None
    batches.close()
    server.close()
    client.close()


@pytest.mark.parametrize(
    ("options", "said"), [(["--once"], "Drop --once"), ([], "uses this port"), (["--llrp", "host:"], "HOST:PORT")]
)
def test_what_cannot_be_served_is_one_message(options, said, capsys):
    from reader.cli.main import main

    with socket.create_server((HOST, 0)) as taken:
        assert main(["serve", "--sim", "--llrp", str(taken.getsockname()[1]), *options]) == 2
    assert said in capsys.readouterr().err

import os
import tempfile
from contextlib import closing

import numpy as np
import pytest

from reader.errors import RadioError
from reader.radio import tap
from reader.radio.opening import RadioSettings, open_radio
from reader.radio.tap import Tap
from tests.drivers.desk import Desk, watch_threads
from tests.drivers.fakes.b210 import RX_DATA
from tests.drivers.isolation import isolated
from tests.support.scripted import write

N210 = "driver=uhd,addr=127.0.0.1"


def read(receiver, count):
    while count > 0:
        count -= sum(len(segment.samples) for segment in receiver.read(count))


@isolated("uhd")
def test_an_n210s_packets_fit_its_frames_and_each_message_is_told_whole_and_once():
    usrp, notes = Desk().n210(), []
    with tempfile.TemporaryFile() as console:
        os.dup2(console.fileno(), 2)
        args = f"{N210},recv_frame_size=256,recv_buff_size=2e9"
        with closing(open_radio(args, RadioSettings(rx_stream_args="spp=100"), notes.append)) as radio:
            read(Tap(radio.start_rx(2e6, 866.3e6, 1), radio.name), 1000)
        assert os.fstat(2).st_size == 0
    assert usrp.packet_samples == 59
    assert "uhd: spp is 59, not 100, since a packet must fit in recv_frame_size" in notes
    assert sum(note.startswith("uhd: [UDP] The recv") and note.endswith("rmem_max=2000000000") for note in notes) == 1


@isolated("uhd")
def test_a_failing_n210_is_described_by_its_cause():
    tap.STALL_S = 0.05
    usrp = Desk().n210()
    with closing(open_radio(N210, RadioSettings())) as radio:
        receiver = Tap(radio.start_rx(2e6, 866.3e6, 1), radio.name)
        usrp.polls_to_lock = 10**9
        with pytest.raises(RadioError, match="receive synthesiser does not lock"):
            radio.tune_rx(867.5e6)
        usrp.firewalled = True
        with pytest.raises(RadioError, match=r"no samples.*still obeys commands.*firewall") as silent:
            read(receiver, 1)
        assert "cable" not in str(silent.value)
        usrp.plugged = False
        with pytest.raises(RadioError, match=r"no samples.*Check its cable"):
            read(receiver, 1)
        usrp.plugged = True


@isolated("uhd")
def test_a_usrp_that_is_absent_or_lacks_its_firmware():
    Desk().b210()
    with pytest.raises(RadioError, match=r"Cannot open.*uhd_find_devices"):
        open_radio(N210, RadioSettings())
    os.unlink(f"{os.environ['UHD_IMAGES_DIR']}/usrp_b200_fw.hex")
    with pytest.raises(RadioError, match=r"Cannot open.*usrp_b200_fw.hex.*uhd_images_downloader"):
        open_radio("driver=uhd,type=b200", RadioSettings())


@isolated("uhd")
def test_a_b210_found_by_its_serial_gets_all_that_its_family_needs():
    desk = Desk()
    usrp = desk.b210()
    threads_are_raised = watch_threads()
    radio = open_radio(f"driver=uhd,serial={usrp.serial},recv_frame_size=200", RadioSettings())
    assert threads_are_raised()
    receiver = Tap(radio.start_rx(2e6, 866.3e6, 1), radio.name)
    read(receiver, 1000)
    assert not usrp.codec.tracks_quadrature
    assert len(usrp.transfers[RX_DATA]) > 400

    port = radio.start_tx(2e6, 866.3e6)
    assert [write(port, np.zeros(count)) for count in (125, 126, 254, 127)] == [125, 125, 253, 127]
    assert usrp.held_packets == 0

    with desk.wires.lock:
        usrp.overflow()
    desk.patience_s = 1  # it sends nothing until the driver has seen that
    read(receiver, 1000)
    assert receiver.overflows == 1
    radio.close()

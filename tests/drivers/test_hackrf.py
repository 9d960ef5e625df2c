from contextlib import closing

import numpy as np
import pytest

from reader.errors import RadioError, UsageError
from reader.radio.opening import RadioSettings, open_radio
from tests.drivers.desk import Desk, watch_threads
from tests.drivers.isolation import isolated
from tests.support.scripted import write

BLOCK = 131072


def queue(port, count):
    """Writes carrier until the driver refuses, and gives how much it took."""
    done = 0
    while done < count and (taken := write(port, np.full(min(count - done, 4000), 0.7))) > 0:
        done += taken
    return done


def carrier_s(desk, hackrf, blocks):
    """Plays so many blocks, and gives all the carrier so far."""
    with desk.wires.lock:
        desk.rx_antenna.tune(1e6, 866.3e6, 20)
        desk.rx_antenna.hear(round(1e6 * blocks * BLOCK / hackrf.rate_hz))
    return sum(dwell.total_s for dwell in desk.room.truth().dwells.values())


@isolated("hackrf")
def test_only_whole_blocks_leave_and_switching_off_drops_the_rest():
    desk = Desk(emitters=1)
    hackrf = desk.hackrf()
    threads_are_raised = watch_threads()
    with closing(open_radio("driver=hackrf", RadioSettings(tx_gain_db=20))) as radio:
        port = radio.start_tx(8e6, 866.3e6)
        assert threads_are_raised() and (hackrf.gain_db, hackrf.amplifier_db) == (20, 0)
        assert (port.block_samples, port.ends_bursts, port.queue_samples) == (BLOCK, False, 19 * BLOCK)
        assert queue(port, BLOCK) == BLOCK and write(port, np.full(1000, 0.7), flags=2) == 1000
        assert carrier_s(desk, hackrf, 7) == pytest.approx(BLOCK / 8e6, abs=50e-6)

        assert queue(port, 20 * BLOCK) == 15 * BLOCK - 1000
        port.switch(False)
        port.switch(False)
        assert not hackrf.transmitting
        port.switch(True)
        assert hackrf.transmitting and queue(port, BLOCK + 10) == BLOCK + 10
        assert carrier_s(desk, hackrf, 7) == pytest.approx(2 * BLOCK / 8e6, abs=100e-6)
    assert not (hackrf.transmitting or hackrf.claimed)


@isolated("hackrf")
def test_a_hackrf_that_is_absent_or_alone_is_explained():
    desk = Desk(emitters=1)
    with pytest.raises(RadioError, match=r"Cannot open.*plugdev"):
        open_radio("driver=hackrf", RadioSettings())
    desk.hackrf()
    with closing(open_radio("driver=hackrf,serial=1", RadioSettings())) as radio:
        assert radio.start_rx(2e6, 866.3e6, 1).block_samples == BLOCK
        with pytest.raises(UsageError, match="half duplex"):
            radio.start_tx(2e6, 866.3e6)

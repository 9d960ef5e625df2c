"""Runs the passive receiver over a whole recording."""

import numpy as np

from reader._ext.receiver.listener import Listener
from reader.phy.detectors import make_detector
from reader.phy.receiver import Receiver


def receive(recording, samples=None, *, cuts=(), **options):
    """Every record, the summary last. `cuts` are the sample numbers at which the stream is split."""
    samples = recording.samples(np.int16) if samples is None else samples
    options = {"antennas": recording.scene.antennas, "frames": True, "magnitude_only": samples.ndim == 1} | options
    receiver = Receiver(recording.scene.rate_hz, **options)
    records = [record for block in np.split(samples, sorted(cuts)) for record in receiver.push(block)]
    return records + receiver.finish()


def stream_after(recording, *, own_carrier=False):
    """The compiled stream once it has had the whole recording."""
    scene = recording.scene
    listener = Listener(scene.rate_hz, scene.antennas, False, make_detector("single"), False, 0, 0.0)
    listener.stream.own_carrier = own_carrier
    listener.push(recording.samples(np.int16))
    return listener.stream


def of_type(records, kind):
    return [record for record in records if record.type == kind]


def epcs_in(records):
    return [read.epc for read in of_type(records, "read")]

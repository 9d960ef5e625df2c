"""Hands Python what a stream has measured of the air. `reader.phy.air` says what it means."""
from collections import namedtuple

from reader._ext.receiver.channel cimport Channel
from reader._ext.receiver.cleaner cimport Cleaner
from reader._ext.receiver.link cimport decimation_for
from reader._ext.receiver.matrix cimport power_of
from reader._ext.receiver.spectrum cimport Bin, Spectrum
from reader._ext.receiver.stream cimport Stream
from reader._ext.receiver.tones cimport Tone

Measures = namedtuple("Measures", "bin_hz bins held one_axis miller blf_hz neighbour neighbour_hz image image_left "
                                  "tones burst_share burst_loudness")
RemovedTone = namedtuple("RemovedTone", "offset_hz power left")
Filter = namedtuple("Filter", "rate_hz along across along_gain across_gain stop_hz")


def measures(Stream stream not None):
    """None until a carrier has been heard. Powers are in carriers."""
    cdef Cleaner cleaner = stream.cleaner
    cdef Spectrum spectrum = cleaner.spectrum
    cdef const Tone *tone
    cdef long long bursts = stream.builder.burst_slots
    if not spectrum.version:
        return None
    tones = []
    for k in range(cleaner.tones.reported):
        tone = &cleaner.tones.tones[k]
        if tone.trusted:
            tones.append(RemovedTone(tone.offset_hz, tone.power, max(tone.residue, 0) * tone.power))
    return Measures(
        spectrum.bin_hz, (<const char *>spectrum.mean)[:spectrum.bins * sizeof(Bin)],
        (<const char *>spectrum.held)[:spectrum.bins * sizeof(float)], spectrum.one_axis, stream.link.miller,
        stream.link.blf_hz, spectrum.neighbour, spectrum.neighbour_hz, power_of(cleaner.images[0].removed),
        cleaner.images[0].variance, tones, bursts / <double>max(stream.builder.slots, 1),
        stream.builder.burst_total / max(bursts, 1))


def filter_for(Stream stream not None, double blf_hz, int miller):
    """The filter that this link would get. Its taps run from the middle outwards."""
    if not (1e3 <= blf_hz <= 1e7 and miller in (1, 2, 4, 8)):
        raise ValueError("the encoding or the link frequency is out of range")
    cdef Channel channel = Channel(stream.cleaner.spectrum)
    cdef int bits = decimation_for(stream.rate_hz, blf_hz)
    channel.suit(blf_hz, miller, bits)
    along = [channel.along[k] for k in range(channel.half + 1)]
    across = [channel.across[k] for k in range(channel.half + 1)]
    return Filter(stream.rate_hz / (1 << bits), along, across, channel.along_gain, channel.across_gain,
                  channel.low_pass.stop_hz)

"""What real air and real receivers add to a Recording. Levels in dB are against a nominal tag's step."""

from dataclasses import replace

import numpy as np

from reader.gen2.link import choose_link
from tests.support.air import Scene, inventory

# Hz from the carrier, and dBc/Hz: as on a published recording of a bistatic reader, and flat closer in.
PHASE_NOISE = ((15e3, -95), (40e3, -89), (100e3, -103), (300e3, -120), (1e6, -135))


def times_s(recording):
    return np.arange(len(recording.signal)) / recording.scene.rate_hz


def added(recording, wave, level_db, offset_hz):
    """Another transmitter, whose peak is 1, so far from the carrier."""
    scene = recording.scene
    size = scene.carrier * 10 ** ((level_db - scene.leak_db) / 20)
    wave = size * wave * np.exp(2j * np.pi * (scene.cfo_hz + offset_hz) * times_s(recording))
    return replace(recording, signal=recording.signal + wave[:, None] * np.exp(1j * np.arange(scene.antennas)))


def multiplied(recording, factors):
    return replace(recording, signal=recording.signal * factors[:, None])


def phase_noise(recording):
    count, rate_hz = len(recording.signal), recording.scene.rate_hz
    size = 1 << count.bit_length()
    offsets_hz, levels_db = np.transpose(PHASE_NOISE)
    density_db = np.interp(np.log(np.fft.rfftfreq(size, 1 / rate_hz) + 1), np.log(offsets_hz), levels_db)
    white = np.fft.rfft(np.random.default_rng([recording.scene.seed, 2]).standard_normal(size))
    return multiplied(recording, np.exp(1j * np.fft.irfft(white * np.sqrt(rate_hz * 10 ** (density_db / 10)))[:count]))


def tone(recording, level_db=6, offset_hz=33e3):
    return added(recording, 1, level_db, offset_hz)


def spur(recording, level_db=6, offset_hz=33e3):
    """A tone that the transmitter puts on its own carrier."""
    size = 10 ** ((level_db - recording.scene.leak_db) / 20)
    return multiplied(recording, 1 + size * np.exp(2j * np.pi * offset_hz * times_s(recording)))


def neighbour(recording, level_db=25, offset_hz=600e3):
    """A reader in dense mode, polling an empty room."""
    link = choose_link(250e3, "m4", 25e-6)
    scene = Scene(rate_hz=recording.scene.rate_hz, link=link, modulation="prask", edge_tari=0.3, ebn0_db=np.inf)
    wave = inventory(scene, [0] * 6).signal[:, 0] / scene.carrier
    return added(recording, np.resize(np.r_[wave, wave[::-1]], len(recording.signal)), level_db, offset_hz)


def chirps(recording, level_db=20, offset_hz=200e3, from_s=0.0):
    """LoRa's sweep of 125 kHz, on for half of each 40 ms."""
    t = times_s(recording) - from_s
    phase = 2 * np.pi * np.cumsum(t / 1.024e-3 % 1 - 0.5) * 125e3 / recording.scene.rate_hz
    return added(recording, np.exp(1j * phase) * (t >= 0) * (t % 40e-3 < 20e-3), level_db, offset_hz)


def bursts(recording, level_db, spans_s):
    t, rng = times_s(recording), np.random.default_rng([recording.scene.seed, 3])
    on = sum((t > start_s) & (t < end_s) for start_s, end_s in spans_s)
    return added(recording, on * rng.standard_normal(2 * len(t)).view(complex) / np.sqrt(2), level_db, 0)


def lamp(recording, level_db=12, phase_rad=1.0):
    """An arc that reflects twice in each cycle of a 25 kHz ballast, whose frequency the mains swing by 2%."""
    t = times_s(recording)
    arc = np.abs(np.sin(2 * np.pi * 25e3 * (t + 0.02 * np.sin(2 * np.pi * 100 * t) / (2 * np.pi * 100))))
    return multiplied(recording, 1 + arc * 10 ** ((level_db - recording.scene.leak_db) / 20) * np.exp(1j * phase_rad))


def image(recording, level_dbc=-30):
    mirrors = 10 ** (level_dbc / 20) * np.exp(1j * (1 + np.arange(recording.scene.antennas)))
    return replace(recording, signal=recording.signal + mirrors * recording.signal.conj())

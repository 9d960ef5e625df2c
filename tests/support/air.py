"""Whole recordings with known truth.

    recording = inventory(Scene(link=choose_link(160e3, "m4"), cfo_hz=20e3), [1, 0, 2, 1])  # tags in each slot
    records = receiver.push(recording.samples(np.int16))
    assert [read.epc for read in reads_in(records)] == recording.epcs

For anything else, script an `Air` step by step and call `render`.
"""

from dataclasses import dataclass, field

import numpy as np

from reader.gen2.commands import build_command, parse_command
from reader.gen2.linecode import reply_chips
from reader.gen2.link import DELIMITER_S, Link, choose_link
from reader.gen2.replies import epc_reply, handle_reply, success_reply
from reader.sim.backscatter import Clock, complex_noise, noise_variance, reflection

FULL_SCALE = {"uint8": 127.5, "int8": 127, "int16": 32767, "float32": 1}


@dataclass(frozen=True)
class Scene:
    seed: int = 0
    rate_hz: float = 2e6
    antennas: int = 1
    link: Link = field(default_factory=choose_link)
    modulation: str = "dsb"  # or "ssb", "prask"
    depth: float = 0.9  # PR-ASK is always 1
    pulse_tari: float = 0.45
    edge_tari: float = 0.2
    delimiter_s: float = DELIMITER_S
    carrier: float = 0.5  # of full scale
    leak_db: float = 30.0  # the carrier above a nominal tag's step
    ebn0_db: float = 25.0  # of a nominal tag; math.inf for no noise
    spread_db: float = 0.0  # each tag is 0 to this much above nominal
    clock_error: float = 0.02  # each tag's, either way; it also moves the reply's start
    clock_drift: float = 0.002  # over one reply, either way
    duty: float = 0.0
    edge_chips: float = 0.0
    cfo_hz: float = 0.0
    linewidth_hz: float = 0.0
    dc: complex = 0  # the receiver's own, in full scales


@dataclass(frozen=True)
class SimTag:
    epc: str
    steps: np.ndarray  # at each antenna, as a multiple of that antenna's carrier
    blf_hz: float
    xpc: str = ""

    @property
    def phase_rad(self):
        return float(np.angle(self.steps[0]))


@dataclass(frozen=True)
class Frame:
    """A command or a reply. A reply has its tag, and the name of the command that it answers."""

    t: float
    end_s: float
    name: str
    bits: str
    tag: SimTag | None = None


@dataclass(frozen=True)
class Recording:
    scene: Scene
    signal: np.ndarray  # complex, (count, antennas), in full scales
    commands: list[Frame]
    replies: list[Frame]
    slots: list[list[str]]  # each slot's RN16s in hex, the acknowledged one first

    @property
    def reads(self):
        return [reply for reply in self.replies if reply.name == "ACK"]

    @property
    def epcs(self):
        return [read.tag.epc for read in self.reads]

    @property
    def seconds(self):
        return len(self.signal) / self.scene.rate_hz

    def samples(self, dtype=np.int16):
        """Shaped (count, antennas, 2), as a Receiver takes them. `tofile` makes a raw recording of them."""
        return quantise(np.stack([self.signal.real, self.signal.imag], axis=-1), dtype)

    def magnitudes(self):
        return abs(self.signal[:, 0]).astype(np.float32)


def quantise(values, dtype):
    dtype = np.dtype(dtype)
    values = values * FULL_SCALE[dtype.name] + 127.5 * (dtype.name == "uint8")
    if dtype.kind != "f":
        values = values.round().clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return np.ascontiguousarray(values, dtype)


def reads_in(records):
    return [record for record in records if record.type == "read"]


def modulate(scene, bits, start):
    """One command's complex envelope, from `start` samples before its first edge until it has settled again."""
    link, rate = scene.link, scene.rate_hz
    rises = start + rate * np.cumsum([scene.delimiter_s, *link.symbols_s(bits)])
    falls = np.append(start, rises[1:] - scene.pulse_tari * link.tari_s * rate)
    times = np.arange(int(rises[-1] + start) + 1) + 0.5
    half_edge = max(scene.edge_tari * link.tari_s * rate, 1) / 2
    corners = np.stack([falls - half_edge, falls + half_edge, rises - half_edge, rises + half_edge], axis=1).ravel()
    low = np.sin(np.pi / 2 * np.interp(times, corners, np.tile([0, 1, 1, 0], len(rises)))) ** 2
    if scene.modulation == "prask":
        return (1 - low) * (-1.0) ** np.searchsorted((falls + rises) / 2, times) + 0j
    envelope = 1 - scene.depth * low + 0j
    if scene.modulation == "ssb":  # the minimum-phase signal of an envelope has one sideband
        lags = np.arange(-int(start) + 2, int(start) - 1)
        hilbert = np.hanning(len(lags)) * 2 / np.pi * (lags % 2) / np.where(lags, lags, 1)
        envelope *= np.exp(1j * np.convolve(np.log(np.maximum(envelope.real, 0.02)), hilbert, "same"))
    return envelope


class Air:
    """An exchange under construction. `now_s` is where the next step begins; the carrier is on from the start."""

    def __init__(self, scene=None):
        self.scene = scene = scene or Scene()
        self.link = scene.link
        self.rng = np.random.default_rng(scene.seed)
        self.now_s = 0.0
        self.commands, self.replies, self.slots = [], [], []
        self._backscatter, self._gaps = [], []

    def tag(self, epc=None, *, words=6, xpc="", level_db=None, phase_rad=None, clock_error=None):
        """A tag. What is not given is drawn from the scene."""
        scene, rng = self.scene, self.rng
        epc = rng.bytes(2 * words).hex().upper() if epc is None else epc
        level_db = rng.uniform(0, scene.spread_db) if level_db is None else level_db
        phases = rng.uniform(-np.pi, np.pi, scene.antennas)
        phases[0] = phases[0] if phase_rad is None else phase_rad
        error = rng.uniform(-scene.clock_error, scene.clock_error) if clock_error is None else clock_error
        return SimTag(
            epc, 10 ** ((level_db - scene.leak_db) / 20) * np.exp(1j * phases), self.link.blf_hz * (1 + error), xpc
        )

    def wait(self, seconds):
        self.now_s += seconds

    def gap(self, seconds, cfo_hz=None):
        """The carrier goes off, returns with a new phase (and offset, if one is given), and settles."""
        self._gaps.append((self.now_s, self.now_s + seconds, self.scene.cfo_hz if cfo_hz is None else cfo_hz))
        self.wait(seconds + 2e-3)

    def send(self, bits):
        """Any bits, good or bad. `now_s` moves to their last rising edge."""
        end_s = self.now_s + self.scene.delimiter_s + sum(self.link.symbols_s(bits))
        self.commands.append(Frame(self.now_s, end_s, parse_command(bits).name, bits))
        self.now_s = end_s

    def command(self, name, **fields):
        self.send(build_command(name, **fields))

    def query(self, q=4, session=0):
        link = {"dr": self.link.dr, "encoding": self.link.encoding, "pilot": self.link.pilot}
        self.command("Query", **link, sel="all", session=session, target="A", q=q)

    def answer(self, *replies, delay_s=None):
        """Each (tag, bits) answers the last command; then T2 passes. A delayed reply has the pilot."""
        ends_s = [self._reply(tag, bits, delay_s) for tag, bits in replies]
        silence_s = self.now_s + max(self.link.t1_s[1] + 8 * self.link.tpri_s, self.link.t4_s)
        self.now_s = max(ends_s, default=silence_s) + self.rng.uniform(5, 12) * self.link.tpri_s

    def slot(self, *tags, ack=True):
        """The answers to a Query, QueryRep or QueryAdjust, and the first tag's EPC. Returns that tag's RN16."""
        rn16s = [int(value) for value in self.rng.choice(1 << 16, len(tags), replace=False)]
        self.slots.append([f"{rn16:04X}" for rn16 in rn16s])
        self.answer(*((tag, f"{rn16:016b}") for tag, rn16 in zip(tags, rn16s, strict=True)))
        if tags and ack:
            self.command("ACK", rn16=rn16s[0])
            self.answer((tags[0], epc_reply(tags[0].epc, xpc=tags[0].xpc)))
        return rn16s[0] if tags else None

    def req_rn(self, tag, number):
        """Returns the tag's handle, or its new RN16."""
        fresh = int(self.rng.integers(1 << 16))
        self.command("Req_RN", rn16=number)
        self.answer((tag, handle_reply(fresh)))
        return fresh

    def read(self, tag, handle, data, bank="tid"):
        self.command("Read", bank=bank, pointer=0, count=len(data) // 4, handle=handle)
        self.answer((tag, success_reply(handle, data)))

    def write(self, tag, handle, word, delay_s=3e-3):
        cover = self.req_rn(tag, handle)
        self.command("Write", bank="user", pointer=0, covered=word ^ cover, handle=handle)
        self.answer((tag, success_reply(handle)), delay_s=delay_s)

    def render(self):
        scene, rng = self.scene, np.random.default_rng([self.scene.seed, 1])
        count = int((self.now_s + 0.5e-3) * scene.rate_hz)
        channel = np.ones((count, scene.antennas), complex)
        for first, states, steps in self._backscatter:
            channel[first : first + len(states)] += states[: count - first, None] * steps
        leak = scene.carrier * np.exp(2j * np.pi * rng.random(scene.antennas))
        signal = (self._envelope(count) * self._oscillator(count, rng))[:, None] * channel * leak + scene.dc
        step = scene.carrier * 10 ** (-scene.leak_db / 20)
        variance = noise_variance(step, scene.rate_hz * self.link.miller / self.link.blf_hz, scene.ebn0_db)
        signal += complex_noise(rng, signal.shape, variance)
        return Recording(scene, signal, list(self.commands), list(self.replies), list(self.slots))

    def _reply(self, tag, bits, delay_s):
        scene, link, rate = self.scene, self.link, self.scene.rate_hz
        t1_s = np.mean(link.t1_s) * link.blf_hz / tag.blf_hz + self.rng.uniform(-1e-6, 1e-6)
        start_s = self.now_s + (np.clip(t1_s, *link.t1_s) if delay_s is None else delay_s)
        chips = reply_chips(bits, link.miller, link.pilot or delay_s is not None)
        chip = rate / tag.blf_hz / 2
        first = int(start_s * rate - chip)
        drift, duty = self.rng.uniform(-1, 1, 2) * (scene.clock_drift, scene.duty)
        clock = Clock(start_s * rate - first, chip, drift, duty, scene.edge_chips)
        self._backscatter.append((first, reflection(chips, clock, int((len(chips) + 3) * chip) + 2), tag.steps))
        end_s = start_s + len(chips) * chip / rate
        self.replies.append(Frame(float(start_s), float(end_s), self.commands[-1].name, bits, tag))
        return end_s

    def _envelope(self, count):
        rate = self.scene.rate_hz
        envelope, signs = np.ones(count, complex), np.ones(count + 1)
        for command in self.commands:
            first = int((command.t - 2 * self.link.tari_s) * rate) - 3
            wave = modulate(self.scene, command.bits, command.t * rate - first)
            last = min(first + len(wave), count)
            envelope[max(first, 0) : last] *= wave[max(-first, 0) : last - first]
            signs[last] = np.sign(wave[-1].real)  # PR-ASK may leave the carrier inverted
        return envelope * np.cumprod(signs[:-1])

    def _oscillator(self, count, rng):
        scene = self.scene
        times_s = (np.arange(count) + 0.5) / scene.rate_hz
        level, phase = np.ones(count), 2 * np.pi * scene.cfo_hz * times_s
        for off_s, on_s, cfo_hz in self._gaps:
            level *= np.interp(times_s, [off_s, off_s + min(1e-4, on_s - off_s), on_s, on_s + 1e-4], [1, 0, 0, 1])
            after = times_s >= on_s
            phase[after] = 2 * np.pi * (cfo_hz * times_s[after] + rng.random())
        if scene.linewidth_hz:
            phase += np.cumsum(rng.normal(scale=np.sqrt(2 * np.pi * scene.linewidth_hz / scene.rate_hz), size=count))
        return level * np.exp(1j * phase)


def inventory(scene=None, slots=(1, 0, 1, 1), *, words=(6,), ack=True, query=True):
    """One round, with so many new tags in each slot. EPC lengths cycle through `words`.

    Without `query` the round is already under way.
    """
    air = Air(scene)
    air.wait(2e-3)
    for index, tags in enumerate(slots):
        if query and index == 0:
            air.query()
        else:
            air.command("QueryRep", session=0)
        air.slot(*(air.tag(words=words[index % len(words)]) for _ in range(tags)), ack=ack)
    air.command("QueryRep", session=0)
    air.slot()
    return air.render()

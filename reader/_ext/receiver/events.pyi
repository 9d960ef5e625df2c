FAILURES: tuple[str, ...]

class ReadEvent:
    t: float
    words: str
    tid: str | None
    user: str | None
    mode: str | None
    offset_hz: float
    rssi_dbfs: float
    phase_rad: float
    snr_db: float
    blf_hz: float
    miller: int

class CommandEvent:
    t: float
    bits: str

class Rn16Event:
    t: float
    values: list[str]

class ReplyEvent:
    t: float
    command_code: int
    bits: str
    crc_ok: bool

class Events:
    dropped: int
    def __init__(self, frames: bool) -> None: ...
    @property
    def slot_counts(self) -> list[int]: ...
    @property
    def failure_counts(self) -> dict[str, int]: ...
    def drain(self) -> list[ReadEvent | CommandEvent | Rn16Event | ReplyEvent]: ...

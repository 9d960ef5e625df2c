class Pie:
    commands: int
    broken: int
    headers: int
    delimiters_s: float
    def __init__(self, rate_hz: float) -> None: ...

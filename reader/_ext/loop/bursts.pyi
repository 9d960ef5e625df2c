from reader._ext.loop.duplex import Duplex

class Bursts(Duplex):
    lit_at_s: float
    off_at_s: float
    measured_trip_s: float
    bursts: int
    def probe(self, patience_s: float = 0.3) -> None: ...
    def carrier_off(self) -> None: ...
    def rest(self, until_s: float) -> None: ...

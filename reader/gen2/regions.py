"""Channel plans and dwell limits. They are design inputs, not a compliance opinion."""

from dataclasses import dataclass
from random import Random


@dataclass(frozen=True)
class Region:
    name: str
    channels_hz: tuple[float, ...]  # empty where the user names the frequency
    max_dwell_s: float | None = None  # on one channel without a break
    rest_s: float = 0.0  # off a channel before it is used again
    window_s: float | None = None  # if set, max_dwell_s also bounds a channel's total in any such time
    must_hop: bool = False  # over all channels equally, in a pseudo-random order

    def channels(self, frequency_hz: float | None, rng: Random) -> list[float]:
        """The channels to use in turn: the one asked for, or all of them shuffled. ValueError if not allowed."""
        if frequency_hz is None:
            if not self.channels_hz:
                raise ValueError(f"the region {self.name} has no channel plan: give --freq")
            return rng.sample(self.channels_hz, len(self.channels_hz))
        if self.must_hop:
            raise ValueError(f"the region {self.name} must hop over all its channels: leave out --freq")
        if self.channels_hz and not any(abs(frequency_hz - channel) < 1 for channel in self.channels_hz):
            allowed = ", ".join(f"{channel / 1e6:g}M" for channel in self.channels_hz)
            raise ValueError(f"{frequency_hz / 1e6:g} MHz is not a channel of {self.name}: use one of {allowed}")
        return [frequency_hz]


REGIONS = {
    region.name: region
    for region in (
        Region("etsi", (865.7e6, 866.3e6, 866.9e6, 867.5e6), max_dwell_s=4.0, rest_s=0.1),
        # The upper band sets no figure, only "as long as needed", so the lower band's is kept.
        Region("etsi-upper", (916.3e6, 917.5e6, 918.7e6), max_dwell_s=4.0, rest_s=0.1),
        Region("fcc", tuple(902.75e6 + 500e3 * k for k in range(50)), max_dwell_s=0.4, window_s=20.0, must_hop=True),
        Region("lab", ()),
    )
}

"""Channel plans and dwell limits. They are design inputs, not a compliance opinion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
CUSTOM = "custom"
CUSTOM_REST_S = 0.1


def region_with(name: str, channels_hz: Sequence[float], dwell_s: float | None, rest_s: float | None) -> Region:
    """A known region, which the rest can only narrow, or a plan of the user's own. ValueError if it is not allowed."""
    channels_hz = tuple(dict.fromkeys(channels_hz))
    if name == CUSTOM:
        if not channels_hz or dwell_s is None:
            raise ValueError("the region custom needs --channels and --dwell, from your country's rules")
        return Region(name, channels_hz, dwell_s, CUSTOM_REST_S if rest_s is None else rest_s)
    region = REGIONS[name]
    for channel_hz in channels_hz:
        if region.must_hop or not any(abs(channel_hz - each) < 1 for each in region.channels_hz):
            raise ValueError(
                f"the region {name} does not allow these --channels: leave them out, or use --region custom"
            )
    if dwell_s is not None and dwell_s > (region.max_dwell_s or dwell_s):
        raise ValueError(f"the region {name} allows a --dwell of {region.max_dwell_s:g} s at most")
    if rest_s is not None and rest_s < region.rest_s:
        raise ValueError(f"the region {name} needs a --rest of {region.rest_s:g} s at least")
    narrowed = replace(region, channels_hz=channels_hz or region.channels_hz, max_dwell_s=dwell_s or region.max_dwell_s)
    return narrowed if rest_s is None else replace(narrowed, rest_s=rest_s)

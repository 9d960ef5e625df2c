"""What the operator allows a client, and how LLRP's capabilities tell it."""

from __future__ import annotations

from dataclasses import dataclass

from reader import __version__
from reader.gen2.link import Link
from reader.gen2.regions import Region
from reader.live.tasks import MAX_FILTERS
from reader.outputs.llrp.codec import enums, messages, params, require_range, success

GEN2 = enums.AirProtocols.EPCGlobalClass1Gen2
MAX_ROSPECS = MAX_AISPECS = MAX_OPSPECS = PRIORITIES = 8
MAX_ACCESSSPECS = 64
HOP_TABLE = 1
MODE = 0
# The radio's true power is unknown. The top of the table stands for the operator's setting, and only steps are real.
POWER_LEVELS, POWER_STEP_DB, TOP_POWER_DBM = 81, 0.25, 30.0
_STANDARDS = {
    "fcc": enums.CommunicationsStandard.US_FCC_Part_15,
    "etsi": enums.CommunicationsStandard.ETSI_302_208,
    "etsi-upper": enums.CommunicationsStandard.ETSI_302_208,
}
_UNITED_STATES = 840


@dataclass(frozen=True, kw_only=True)
class Device:
    station: str
    antennas: int
    region: Region
    channels_hz: tuple[float, ...]  # in the order of hopping, if the region must hop
    links: tuple[Link, ...]  # those that the inventory chooses among
    session: int = 2
    allow_write: bool = False
    rssi_offset_db: float = 0.0

    @property
    def antenna_ids(self) -> range:
        return range(1, self.antennas + 1)

    def channel_index(self, frequency_hz: float | None) -> int:
        """From 1."""
        wanted_hz = frequency_hz or 0.0
        if wanted_hz not in self.channels_hz:
            wanted_hz = min(self.channels_hz, key=lambda channel_hz: abs(channel_hz - wanted_hz))
        return 1 + self.channels_hz.index(wanted_hz)

    def tari_range_ns(self) -> tuple[int, int]:
        taris_ns = [round(link.tari_s * 1e9) for link in self.links]
        return min(taris_ns), max(taris_ns)


def attenuation_db(power_index: int) -> float:
    return (POWER_LEVELS - power_index) * POWER_STEP_DB


def capabilities(
    device: Device, request: messages.GET_READER_CAPABILITIES
) -> messages.GET_READER_CAPABILITIES_RESPONSE:
    what = request.requested_data
    require_range(what, 0, 4, "RequestedData")
    gen2 = params.C1G2LLRPCapabilities(
        can_support_block_erase=False, can_support_block_write=True, max_num_select_filters_per_query=MAX_FILTERS
    )
    return messages.GET_READER_CAPABILITIES_RESPONSE(
        llrp_status=success(),
        general_device_capabilities=_general(device) if what in (0, 1) else None,
        llrp_capabilities=_llrp() if what in (0, 2) else None,
        regulatory_capabilities=_regulatory(device) if what in (0, 3) else None,
        air_protocol_llrp_capabilities=gen2 if what in (0, 4) else None,
    )


def _general(device: Device) -> params.GeneralDeviceCapabilities:
    return params.GeneralDeviceCapabilities(
        max_number_of_antenna_supported=device.antennas,
        can_set_antenna_properties=False,
        has_utc_clock_capability=True,
        device_manufacturer_name=0,  # a maker's number would make clients expect all of its extensions
        model_name=0,
        reader_firmware_version=f"gen2reader {__version__}",
        receive_sensitivity_table_entrys=[params.ReceiveSensitivityTableEntry(index=1, receive_sensitivity_value=0)],
        gpio_capabilities=params.GPIOCapabilities(num_gp_is=0, num_gp_os=0),
        per_antenna_air_protocols=[
            params.PerAntennaAirProtocol(antenna_id=antenna, protocol_id=bytes([GEN2]))
            for antenna in device.antenna_ids
        ],
    )


def _llrp() -> params.LLRPCapabilities:
    return params.LLRPCapabilities(
        can_report_buffer_fill_warning=True,
        supports_event_and_report_holding=True,
        max_num_priority_levels_supported=PRIORITIES - 1,  # the field's largest value
        max_num_ro_specs=MAX_ROSPECS,
        max_num_specs_per_ro_spec=MAX_AISPECS,
        max_num_inventory_parameter_specs_per_ai_spec=1,
        max_num_access_specs=MAX_ACCESSSPECS,
        max_num_op_specs_per_access_spec=MAX_OPSPECS,
    )


def _regulatory(device: Device) -> params.RegulatoryCapabilities:
    channels_khz = [round(channel_hz / 1e3) for channel_hz in device.channels_hz]
    frequencies = params.FrequencyInformation(hopping=device.region.must_hop)
    if device.region.must_hop:
        frequencies.frequency_hop_tables = [params.FrequencyHopTable(hop_table_id=HOP_TABLE, frequency=channels_khz)]
    else:
        frequencies.fixed_frequency_table = params.FixedFrequencyTable(frequency=channels_khz)
    powers = [
        params.TransmitPowerLevelTableEntry(
            index=index, transmit_power_value=round(100 * (TOP_POWER_DBM - attenuation_db(index)))
        )
        for index in range(1, POWER_LEVELS + 1)
    ]
    return params.RegulatoryCapabilities(
        country_code=_UNITED_STATES if device.region.name == "fcc" else 0,
        communications_standard=_STANDARDS.get(device.region.name, enums.CommunicationsStandard.Unspecified),
        uhf_band_capabilities=params.UHFBandCapabilities(
            transmit_power_level_table_entrys=powers,
            frequency_information=frequencies,
            air_protocol_uhfrf_mode_tables=[params.C1G2UHFRFModeTable(c1_g2_uhfrf_mode_table_entrys=[_mode(device)])],
        ),
    )


def _mode(device: Device) -> params.C1G2UHFRFModeTableEntry:
    """The one mode is the operator's link. Where that is left open, this tells the slowest that may be used."""
    link, (least_ns, most_ns) = device.links[0], device.tari_range_ns()
    return params.C1G2UHFRFModeTableEntry(
        mode_identifier=MODE,
        dr_value=link.dr == "64/3",
        m_value=link.miller.bit_length() - 1,
        forward_link_modulation=enums.C1G2ForwardLinkModulation.DSB_ASK,
        bdr_value=round(link.blf_hz / link.miller),
        pie_value=round(1000 * link.data1_s / link.tari_s),
        min_tari_value=least_ns,
        max_tari_value=most_ns,
        step_tari_value=int(least_ns < most_ns),
    )

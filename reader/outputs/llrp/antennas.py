"""AntennaConfigurations: checking them, laying one over another, and what they come to on the air."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from reader.gen2.commands import BANKS
from reader.live.tasks import MAX_FILTERS
from reader.mac.commands import Filter
from reader.outputs.llrp.codec import Status, bits_of, params, require, require_range
from reader.outputs.llrp.device import HOP_TABLE, MODE, POWER_LEVELS, Device, attenuation_db

_MAX_MASK_BITS = 255
# Gen2's Select actions, for LLRP's six. The first filter must leave no tag's SL flag as it happened to be: one that
# only selects starts from no tags, and one that only unselects starts from all.
_ACTIONS = (0, 1, 2, 5, 4, 6)
_FIRST_ACTIONS = (0, 0, 0, 4, 4, 4)


@dataclass(frozen=True)
class Antenna:
    """One antenna's settings, with nothing left out."""

    singulation: params.C1G2SingulationControl
    power_index: int = POWER_LEVELS
    channel_index: int = 0  # 0 is each of the operator's channels in turn
    filters: Sequence[params.C1G2Filter] = ()


class Search(NamedTuple):
    """What an AISpec asks of the radio. These are the fields of a Task."""

    emitters: tuple[int, ...]
    attenuations_db: tuple[float, ...]  # for each of those
    filters: tuple[Filter, ...]
    session: int
    frequency_hz: float | None


def factory_antennas(device: Device) -> dict[int, Antenna]:
    usual = Antenna(params.C1G2SingulationControl(session=device.session, tag_population=16))
    return dict.fromkeys(device.antenna_ids, replace(usual, channel_index=int(len(device.channels_hz) == 1)))


def overlaid(
    device: Device, antennas: Mapping[int, Antenna], configurations: Iterable[params.AntennaConfiguration]
) -> dict[int, Antenna]:
    """`antennas`, changed by whatever the configurations name. Those of one antenna outrank those of all."""
    result = dict(antennas)
    for configuration in sorted(configurations, key=lambda each: each.antenna_id):
        require_range(configuration.antenna_id, 0, device.antennas, "AntennaID", configuration)
        for antenna_id in [configuration.antenna_id] if configuration.antenna_id else device.antenna_ids:
            result[antenna_id] = _changed(device, result[antenna_id], configuration)
    return result


def _changed(device: Device, antenna: Antenna, configuration: params.AntennaConfiguration) -> Antenna:
    if receiver := configuration.rf_receiver:
        require_range(receiver.receiver_sensitivity, 0, 1, "ReceiverSensitivity", receiver)
    if transmitter := configuration.rf_transmitter:
        # Some clients send an index of 0 for whatever they do not care about.
        require_range(transmitter.transmit_power, 0, POWER_LEVELS, "TransmitPower", transmitter)
        antenna = replace(antenna, power_index=transmitter.transmit_power or antenna.power_index)
        if device.region.must_hop:
            require_range(transmitter.hop_table_id, 0, HOP_TABLE, "HopTableID", transmitter)
        else:
            require_range(transmitter.channel_index, 0, len(device.channels_hz), "ChannelIndex", transmitter)
            antenna = replace(antenna, channel_index=transmitter.channel_index)
    commands = configuration.air_protocol_inventory_command_settings
    require(len(commands) <= 1, "an antenna takes one C1G2InventoryCommand", configuration, Status.P_OverflowParameter)
    for command in commands:
        _check_command(device, command)
        singulation = command.c1_g2_singulation_control or antenna.singulation
        antenna = replace(antenna, filters=command.c1_g2_filters, singulation=singulation)
    return antenna


def _check_command(device: Device, command: params.C1G2InventoryCommand) -> None:
    few = len(command.c1_g2_filters) <= MAX_FILTERS
    require(few, f"there may be {MAX_FILTERS} filters", command, Status.P_OverflowParameter)
    for each in command.c1_g2_filters:
        mask = each.c1_g2_tag_inventory_mask
        require_range(each.t, 0, 2, "T", each)
        require_range(mask.tag_mask.bit_len, 0, _MAX_MASK_BITS, "The mask's length", mask)
        require(mask.mb or not mask.tag_mask.bit_len, "tags cannot be filtered by their reserved bank", mask)
        if action := each.c1_g2_tag_inventory_state_unaware_filter_action:
            require_range(action.action, 0, len(_ACTIONS) - 1, "Action", action)
    if control := command.c1_g2_rf_control:
        require_range(control.mode_index, MODE, MODE, "ModeIndex", control)
        if control.tari:
            require_range(control.tari, *device.tari_range_ns(), "Tari", control)


def _selects(filters: Sequence[params.C1G2Filter]) -> tuple[Filter, ...]:
    selects: list[Filter] = []
    for each in filters:
        mask, given = each.c1_g2_tag_inventory_mask, each.c1_g2_tag_inventory_state_unaware_filter_action
        action = (_ACTIONS if selects else _FIRST_ACTIONS)[given.action if given else 1]  # with none, "any of these"
        bits = bits_of(mask.tag_mask)
        selects.append(Filter(BANKS[mask.mb], mask.pointer, bits, action) if bits else Filter("epc", 0, "", action))
    return () if selects == [Filter("epc", 0, "", 0)] else tuple(selects)


def search(device: Device, antennas: Mapping[int, Antenna], antenna_ids: Sequence[int]) -> Search:
    """The emitters take turns within one search, so they may differ only in power."""
    used = [antennas[antenna_id] for antenna_id in antenna_ids]
    shared = {(_selects(each.filters), each.singulation.session, each.channel_index) for each in used}
    require(len(shared) == 1, "the antennas of one AISpec must share their filters, session and channel")
    filters, session, channel_index = shared.pop()
    return Search(
        tuple(antenna_id - 1 for antenna_id in antenna_ids),
        tuple(attenuation_db(each.power_index) for each in used),
        filters,
        session,
        device.channels_hz[channel_index - 1] if channel_index else None,
    )


def described(antenna_id: int, antenna: Antenna) -> params.AntennaConfiguration:
    command = params.C1G2InventoryCommand(
        c1_g2_filters=list(antenna.filters),
        c1_g2_rf_control=params.C1G2RFControl(mode_index=MODE, tari=0),
        c1_g2_singulation_control=antenna.singulation,
    )
    return params.AntennaConfiguration(
        antenna_id=antenna_id,
        rf_receiver=params.RFReceiver(receiver_sensitivity=1),
        rf_transmitter=params.RFTransmitter(
            hop_table_id=HOP_TABLE, channel_index=antenna.channel_index, transmit_power=antenna.power_index
        ),
        air_protocol_inventory_command_settings=[command],
    )

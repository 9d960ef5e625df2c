"""Doctor's advice on a reader that is running, from its summary so far."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from reader.field.doctor import stages
from reader.field.doctor.air import check_limit
from reader.field.doctor.check import Check, judged

_LEAST_COMMANDS = 100  # beyond those that measure round trips, before the stages are judged
_MOST_LOST_PER_S = 1000  # samples; one stall should not be held against a reader for weeks


def advice(health: Mapping[str, Any]) -> list[Check]:
    """The checks that fail. `health` is `Batch.health`, of an inventory or of a listener."""
    return [check for check in _checks(health) if check.ok is False and check.advice]


def _checks(health: Mapping[str, Any]) -> Iterator[Check]:
    lost = health.get("lost_samples", 0)
    yield judged("lost_samples", lost <= _MOST_LOST_PER_S * health.get("air_s", 0), lost, stages.LOSS_ADVICE)
    yield from (stages.left_out(emitter) for emitter in health.get("emitters", ()) if emitter["trouble"])
    yield check_limit(health.get("air", {}))
    counts = health.get("stages", {})
    if counts.get("commands_sent", 0) - counts.get("bursts", 0) >= _LEAST_COMMANDS:
        yield from stages.check_carrier(health, ppm=None)
        yield from stages.check_streams(health)
        if counts.get("sweeps", 1):  # a walk proves nothing until it has been through every bit
            yield from stages.check_replies(health, selecting=False)
    elif health.get("commands") and "peak" in health:
        yield stages.listening_level(health)

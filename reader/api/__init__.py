"""The functions and classes of the public API. Import them from `reader`."""

from reader.api.programmer import Programmer
from reader.api.radios import Simulation
from reader.api.reading import decode, inventory

__all__ = ["Programmer", "Simulation", "decode", "inventory"]

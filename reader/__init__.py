"""An EPC Gen2 UHF RFID reader for software radios.

The names in `__all__` are the whole public API, which docs/reference/api.md describes. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reader.api import Programmer, Simulation, decode, inventory
    from reader.errors import RadioError, ReaderError, UsageError
    from reader.records import Access, Command, Read, Record, Reply, Rn16, Summary, as_dict

__version__ = "0.1.0"
__all__ = [
    "Access",
    "Command",
    "Programmer",
    "RadioError",
    "Read",
    "ReaderError",
    "Record",
    "Reply",
    "Rn16",
    "Simulation",
    "Summary",
    "UsageError",
    "as_dict",
    "decode",
    "inventory",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        """Imports on first use, because the command line loads this package too, and must start quickly."""
        if name in __all__:
            for module in ("errors", "records", "api"):
                if hasattr(holder := import_module(f"reader.{module}"), name):
                    return getattr(holder, name)
        raise AttributeError(f"module 'reader' has no attribute {name!r}")

"""An EPC Gen2 UHF RFID reader for software radios."""

__version__ = "0.1.0"

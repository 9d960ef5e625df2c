"""An EPC Gen2 UHF RFID reader for software radios."""

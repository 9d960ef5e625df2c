"""The Gen2 air interface as data. No I/O and no NumPy. Bits are strings of "0" and "1", first sent first."""

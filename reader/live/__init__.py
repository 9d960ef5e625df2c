"""Runs an inventory: carries out the plans of `reader.mac` on radios, through the compiled slot loop."""

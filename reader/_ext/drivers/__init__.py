"""Adapters from drivers to the slot loop's C calls, built from cext/drivers/."""

"""The compiled modules, built from cext/. Not public."""

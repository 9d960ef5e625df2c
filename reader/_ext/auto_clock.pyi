# This module has C functions only.

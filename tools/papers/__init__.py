"""Reproduces the results of the five papers whose receivers ship as detectors."""

import os

# The matrices here are tiny, and BLAS's idle threads would spin for more time than the experiments take.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

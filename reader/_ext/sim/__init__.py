"""The simulated room, built from cext/sim/."""

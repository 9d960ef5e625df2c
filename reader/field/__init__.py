"""Field tests: doctor, survey, plot and bench."""

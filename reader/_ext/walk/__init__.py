"""The compiled half of a walk. The sources are in cext/walk/."""

"""The collision detector, built from cext/joint/."""

"""An inventory with no deadline: runs the radios for the plans of reader/mac/walk/."""

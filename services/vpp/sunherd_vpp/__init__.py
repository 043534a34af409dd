"""The fleet as one power plant: groups, events, their allocation, tracking and settlement."""

"""What a node finds out about its own sensor, and reports to the coordinator."""

Health = tuple[float, float]
"""A sensor's score against everyone else, and a chi-square of all sensors together."""

"""What readings mean: models of sensors at known places, and sensors that were learned."""

# Released pickles name the models under this package.
from node_agent.fusion.sensors.models import Bearing, Range, SensorModel, SignalStrength

__all__ = ["Bearing", "Range", "SensorModel", "SignalStrength"]

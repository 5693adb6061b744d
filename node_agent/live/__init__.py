"""Live sensors in, and beliefs out as they happen: standard streams and MQTT."""

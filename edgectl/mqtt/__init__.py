"""MQTT: the link to the broker, telemetry coming in, and setpoints and reports going out."""

"""The connection to the MQTT broker. It moves bytes and knows nothing of what they mean."""

"""From an arriving MQTT message to the Snapshot.

    routes -> native topics or mapped sources -> channels -> gauges -> readings

Unit, sign and time zone are converted here, once. Missing is never zero, and every reading has
an age.
"""

"""The MQTT link, and the negotiation with the other sites."""

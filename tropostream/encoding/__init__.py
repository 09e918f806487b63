"""The engine's records and state as what is published or stored. The service and `replay` share it."""

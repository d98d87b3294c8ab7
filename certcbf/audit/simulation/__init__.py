"""The closed loop run against a plant, in search of an escape."""

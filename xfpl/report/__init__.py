"""The reports of the commands, and the map to explore."""

"""The defaults that the accessor and the commands share. Importing them loads no kernel."""

DEFAULT_MIN_OBS = 30
DEFAULT_HARMONICS = 3
TREND_LEVELS = (0.05, 0.5, 0.95)
DEFAULT_CONFIDENCE = 0.9
# Ten calendar years then give every season a slope, though their first and last winter are halves.
DEFAULT_MIN_YEARS = 8

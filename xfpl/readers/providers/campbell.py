"""Campbell Scientific's loggers, in the TOA5 format."""

from xfpl.readers.providers.facts import Provider

CAMPBELL = Provider("Campbell Scientific", title=r"^\W*TOA5\b", stamps_end=True)

"""Facts about the files of each weather service."""

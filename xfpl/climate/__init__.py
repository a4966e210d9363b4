"""The climate of a place: the distributions of its days through the year."""

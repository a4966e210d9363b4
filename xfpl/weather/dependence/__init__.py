"""How the normal scores of different days and places depend on each other, on plain arrays."""

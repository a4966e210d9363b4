"""xfpl."""

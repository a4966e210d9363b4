"""The joint climate of the midpoint and the range, and the weather that it gives."""

"""Give a climate model's days the climate of observed places."""

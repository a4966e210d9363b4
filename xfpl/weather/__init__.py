"""Daily weather: the dependence between days and places, on top of their climates."""

"""How well distributions describe observations."""

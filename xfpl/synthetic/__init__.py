"""Simulated data whose true distributions are known."""

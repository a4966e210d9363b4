"""Matplotlib figures of observations, scores, regressions and maps."""

"""Rows in clusters: checks of the design, and the statistics of two-level least squares."""

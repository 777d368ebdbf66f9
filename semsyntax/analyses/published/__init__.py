"""Effect sizes from published figures."""

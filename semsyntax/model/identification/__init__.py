"""Identification without data: the counting rule, and the rank of the Jacobian."""

"""The language in editors and notebooks."""

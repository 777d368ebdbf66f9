"""What follows from the estimates: errors, tests, fit measures and derived tables."""

"""Files to columns, columns to a sample, and a sample to its statistics."""

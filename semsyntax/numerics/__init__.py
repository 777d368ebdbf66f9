"""Mathematics that knows nothing of models or data."""

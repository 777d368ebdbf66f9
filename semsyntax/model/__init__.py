"""IR to parameter table, and table to matrices and their Jacobian."""

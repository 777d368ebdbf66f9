"""The model over SymPy symbols: its matrices, its statistics, their Jacobian and their inverse."""

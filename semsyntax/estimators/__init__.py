"""One objective for each family of estimators, the dispatch between them, and the optimiser."""

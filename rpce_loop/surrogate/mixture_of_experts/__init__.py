"""Finding the regimes of a rough response, and fitting an expert to each."""

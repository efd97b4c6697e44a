"""A run's files on disk, and the supervisor that makes the run."""

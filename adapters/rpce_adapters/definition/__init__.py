"""The campaign file's tables on the simulator, checked, and turned into each run's job."""

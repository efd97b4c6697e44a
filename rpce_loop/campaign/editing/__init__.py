"""What becomes of the runs when the campaign file, or the simulator, is edited."""

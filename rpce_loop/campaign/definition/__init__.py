"""A campaign file in, a study and a simulator out."""

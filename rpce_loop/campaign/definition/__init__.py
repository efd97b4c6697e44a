"""A campaign file in, a spec and a simulator out."""

"""How the next points are chosen. batch.py gathers them, and each other file is one way."""

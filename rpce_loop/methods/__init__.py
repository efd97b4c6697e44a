"""Textbook algorithms on plain functions and arrays. They know nothing of surrogates or runs."""

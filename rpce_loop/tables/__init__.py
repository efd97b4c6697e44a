"""Files that people save or type: their text, their numbers and their tables."""

"""Ask, tell and the stopping rule, with no files, processes, clocks or printing."""

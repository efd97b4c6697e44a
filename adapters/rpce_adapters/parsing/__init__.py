"""The one reader of what people and solvers write. It needs only the standard library."""

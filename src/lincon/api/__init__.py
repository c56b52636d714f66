"""The front doors: the functions that take the place of SciPy's."""

"""Least squares: what a fit adds to a result, and the functions in the place of SciPy's."""

"""Variable projection: for each value of the nonlinear parameters of a fit, the best linear ones."""

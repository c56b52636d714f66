"""Ways from the solution of a subproblem to the next iterate."""

"""Estimates of the Hessian that the default's subproblem minimises."""

"""Ipopt and NLopt, called as a study calls its solvers. Each package is imported on first use."""

"""Test problems, studies that compare solvers, and plots."""

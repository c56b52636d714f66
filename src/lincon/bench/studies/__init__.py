"""Run solvers on problems, keep what they did, and judge it."""

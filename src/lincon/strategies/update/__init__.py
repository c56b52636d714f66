"""Secant updates of a Hessian estimate."""

"""What a result holds: the status, multipliers, the covariance and the inverse Hessian."""

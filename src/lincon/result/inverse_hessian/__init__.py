"""`result.hess_inv`: the inverse Hessian along the active constraints, worked out when first used."""

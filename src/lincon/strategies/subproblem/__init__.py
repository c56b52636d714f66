"""Ways to minimise the quadratic model over the linearised constraints."""

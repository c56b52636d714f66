"""Sets of directions for searches without derivatives."""

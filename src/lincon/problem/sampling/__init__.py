"""What is learnt from values: differences, noise and the units of the variables."""

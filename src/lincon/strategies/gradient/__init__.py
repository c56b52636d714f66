"""Ways to a gradient where the user gave none."""

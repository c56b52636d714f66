"""Linear algebra for working sets: arrays in, arrays out."""

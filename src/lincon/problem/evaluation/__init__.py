"""The problem as a method sees it: scaled variables, and points that carry what is known at them."""

"""Back ends that keep a working set."""

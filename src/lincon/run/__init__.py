"""One solve: admission, the one loop, restarts and the hand-over between methods."""

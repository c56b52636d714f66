"""The schemes of the five papers, and what only they share."""

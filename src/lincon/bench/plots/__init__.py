"""Pictures of runs and of studies. Matplotlib is imported when the first one is drawn."""

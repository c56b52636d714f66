"""What a scheme is handed."""

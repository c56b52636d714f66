"""The schemes that solve the KKT equations by secant methods."""

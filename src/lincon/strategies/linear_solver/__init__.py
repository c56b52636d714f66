"""Factorisations of the interior method's Newton system."""

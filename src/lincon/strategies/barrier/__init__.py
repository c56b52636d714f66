"""Rules for the barrier parameter of the interior method."""

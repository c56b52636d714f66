"""Stopping tests."""

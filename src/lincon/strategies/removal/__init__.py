"""Tests that release constraints."""

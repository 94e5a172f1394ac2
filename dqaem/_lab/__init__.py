"""Helpers for the book's notebooks. They are not public, and may change with the book."""

"""Bytes → table: whatever a file's packing, encoding and separator, its cells as text."""

"""Readers, the archive, and converting."""

"""Distances, lifetimes and anisotropies."""

"""Typed settings from YAML and CSV."""

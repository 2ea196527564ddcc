"""Shapes, meshes and layouts."""

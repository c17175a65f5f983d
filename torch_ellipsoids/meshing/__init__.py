"""Meshes of a cell."""

from .surfaces import surface_mesh

__all__ = ["surface_mesh"]

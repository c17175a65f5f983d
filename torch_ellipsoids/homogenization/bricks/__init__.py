"""Trilinear bricks on a periodic grid, for any physics: their forces, solution and energy."""

"""From what the planes show to the particles, their gaps and their S2 in three dimensions."""

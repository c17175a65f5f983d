"""Which voxels of a scan are inclusions, and of which phase."""

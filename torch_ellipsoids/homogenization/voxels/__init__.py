"""Materials as voxels, with the shares and the normal of each voxel that an interface cuts."""

"""Fused kernels under double backward, `torch.func`, `torch.compile` and autocast."""

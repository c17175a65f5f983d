"""The errors and warnings that the package raises on purpose."""


class InputError(ValueError):
    """A file or a setting cannot be used. The message names the cause. Exit status 2."""


class NoValidCellError(RuntimeError):
    """No cell free of overlap was found. The message says what to change. Exit status 1."""


class MeshError(RuntimeError):
    """A mesh failed its own checks. The message says what to change. Exit status 1."""


class ReconstructionWarning(UserWarning):
    """The cell is valid, but departs from its source in a way that the user should know."""

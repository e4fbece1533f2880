"""The two ways in which work stops for a reason other than a bug."""


class InputError(ValueError):
    """A mistake in what the user gave us. The message names the cause and, if it can, the fix."""


class RunError(RuntimeError):
    """The machine let the run down: a worker died, or the disk is full. The run can be resumed."""

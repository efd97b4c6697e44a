"""The three ways in which calling a simulator goes wrong."""


class SetupError(Exception):
    """The campaign file is at fault. The text is "key: what is wrong and the fix"."""


class BackendError(Exception):
    """The machine or the scheduler failed for good."""


class RunFailure(Exception):
    """One run gave no usable outputs. The text is its reason; the campaign goes on."""

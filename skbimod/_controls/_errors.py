"""The signal that a control has to be left out."""


class NotCheckedError(Exception):
    """The data cannot support a control. The message says why."""

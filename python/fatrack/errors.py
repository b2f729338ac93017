"""What fatrack raises and warns."""


class InputError(ValueError):
    """Bad input. The message names the field or row, its value and the rule it breaks."""


class TrackingWarning(UserWarning):
    """The run goes on, but not as the settings suggest it should."""

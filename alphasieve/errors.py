"""The errors and the base warning of every stage. Each message names the cause and a remedy."""

__all__ = [
    "AlphasieveError",
    "AlphasieveWarning",
    "DataWarning",
    "EstimationError",
    "InputError",
    "ResourceError",
    "RunFolderError",
    "SettingsError",
]


class AlphasieveError(Exception):
    """A problem that the user can put right. The command line prints it and exits with 2."""


class InputError(AlphasieveError, ValueError):
    """A file, frame or array cannot be used as given."""


class SettingsError(AlphasieveError, ValueError):
    """A setting or argument is unknown, out of range or at odds with another."""


class EstimationError(AlphasieveError, ValueError):
    """The statistics are valid, but the model cannot be fitted to them."""


class RunFolderError(AlphasieveError):
    """A run folder is missing, unfinished, damaged, in use, too new or not ours."""


class ResourceError(AlphasieveError):
    """The run does not fit the disk or a stated limit, or its cluster is out of reach."""


class AlphasieveWarning(UserWarning):
    """Base of the named warnings that reach the summary and the report."""

    def describe(self) -> str:
        """The form in which a summary stores it: ``"Name: message"``."""
        return f"{type(self).__name__}: {self}"


class DataWarning(AlphasieveWarning):
    """Something in the input was dropped, converted or looks wrong."""

"""The errors that vswatch raises."""


class VswatchError(Exception):
    """Root of every error raised on purpose. Its message is written for the user."""


class InputError(VswatchError, ValueError):
    """Something the user gave is wrong. The message names the file, the place, the cause and the mend."""


class StoreError(VswatchError, OSError):
    """The data folder cannot be used as it is: locked, damaged, or written by a newer release."""


class UnreadableRecordsError(StoreError):
    """A day file of raw records cannot be read. That costs the jobs that need it, and no others."""


class DamagedStoreError(StoreError):
    """A file of the data folder does not hold what was written to it."""

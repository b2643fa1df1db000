"""The errors and warnings that users see."""


class AbcpassError(Exception):
    """A fault that the user can mend. Commands print its message and end with status 2."""


class InputError(AbcpassError, ValueError):
    """A file, option or model that cannot be used as given."""


class SimulationError(AbcpassError, RuntimeError):
    """The simulator failed, or cannot produce anything like the observation."""


class BudgetError(SimulationError):
    """A budget ended before the run had anything to return."""


class StorageError(AbcpassError, OSError):
    """A result or checkpoint cannot be written or read."""


class AbcpassWarning(UserWarning):
    """A reason to distrust a run."""


class ResultWarning(AbcpassWarning):
    """One that is also kept in `Result.warnings`."""

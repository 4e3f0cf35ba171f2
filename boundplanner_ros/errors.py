"""The exceptions that the package raises on purpose."""


class BoundPlannerError(Exception):
    """Base of all our errors. The message is written for the user."""


class InputError(BoundPlannerError, ValueError):
    """A file, message, setting or argument is wrong; the message names the place and the fix."""


class PlanningError(BoundPlannerError):
    """No path was found; the message says why."""


class BuildError(BoundPlannerError):
    """The solver could not be generated, compiled or loaded."""

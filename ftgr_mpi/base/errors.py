"""The errors that callers are meant to catch. Each carries one message for a person."""

RANK_0_DIED = "rank 0 has died, and with it the input and the outputs, so the job ends"


class FtgrError(Exception):
    """Base of every error raised on purpose."""


class InputError(FtgrError, ValueError):
    """Bad input, a bad option, or a set-up in which the job cannot run."""


class ProtocolError(FtgrError):
    """A protocol broke a rule of the network model."""


class Interrupted(FtgrError):  # noqa: N818 - an outcome, not a fault
    """The work was asked to stop, and did so cleanly."""

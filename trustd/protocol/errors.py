"""The faults of what a user or a peer hands us."""


class InvalidInputError(ValueError):
    """The local user's input cannot be used; the message says why."""


class MalformedError(Exception):
    """A peer's bytes are not a message or record of this protocol."""


class ForgedError(MalformedError):
    """A record's signature is not its author's."""


class UnsupportedError(MalformedError):
    """A well-formed message of a kind that this version does not know."""

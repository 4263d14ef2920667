"""Why a home or its database cannot be used. Client commands load this, so it imports next to nothing."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager


class StoreError(Exception):
    """The home or the database cannot be used; the message says why, and what to do."""


class DiskFullError(StoreError):
    """Nothing of this write was stored. Writing works again once there is room."""


class DamagedError(StoreError):
    """A file is not as trustd wrote it. It is left as it was found."""


@contextmanager
def trying_to(action: str) -> Iterator[None]:
    """Turn an OSError into a StoreError that says "cannot <action>", and why."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise (DiskFullError if full else StoreError)(f"cannot {action}: {error.strerror or error}") from None

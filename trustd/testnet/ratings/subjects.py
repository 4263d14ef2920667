"""The subject that a name in a ratings file stands for."""

import re
from contextlib import suppress
from ipaddress import ip_address

from trustd.protocol.subjects import canonical

DEFAULT_KIND = "user"
_HAS_KIND = re.compile(r"[A-Za-z][A-Za-z0-9_.-]{0,31}:(?!//)")


def subject_of(name: str, kind: str = DEFAULT_KIND) -> str:
    """`kind:value` stays as it is. Any other name gets the kind, even a URL or an IPv6 address."""
    bare = not _HAS_KIND.match(name)
    if not bare:
        with suppress(ValueError):
            bare = bool(ip_address(name))
    return canonical(f"{kind}:{name}" if bare else name)

"""What the first two releases need. They read the log by its cursor, but compare nothing."""

from msgspec.structs import replace

from trustd.node.sharing.log import PAGE
from trustd.protocol.messages import Exchange, Ledger, Push

_THEIR_PAGE = 128


def page_size(request: Exchange) -> int:
    """Both take only so many tickets from one reply, and move their cursor past the rest."""
    return PAGE if request.compares else _THEIR_PAGE


def has_more(ledger: Ledger, cursor: int) -> bool:
    """The first release does not say when its reply to a request with that cursor leaves more to read."""
    return ledger.cursor != cursor and (ledger.more or len(ledger.tickets) > _THEIR_PAGE // 2)


def fitted(push: Push, request: Exchange) -> Push:
    """The second release takes vouch lists only in an exchange, so it is told to ask for one."""
    return replace(push, more=True, vouch_lists=()) if push.vouch_lists and not request.compares else push

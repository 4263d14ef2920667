"""How far a follower has read: an entry's number, tied to the run of this daemon and to the follower's scope.

A node that is restored from a backup uses its lost numbers again, and a wider scope holds entries that the
follower has passed over. Either way its cursor is unknown, and it must compare logs or read from the start.
"""

from zlib import crc32

from trustd.node.context import Context
from trustd.store.log import Scope

MAX_RUNS = 64
_NUMBER_BITS, _RUN_BITS = 36, 27
_RUN = "run"


class Cursors:
    def __init__(self, context: Context) -> None:
        self._log, self._ended, state = context.store.log, context.tables.runs, context.tables.state
        self._ended[state.get(_RUN, "0")] = self._log.head
        for old in list(self._ended)[:-MAX_RUNS]:
            del self._ended[old]
        self._run = 1 + context.rng.getrandbits(_RUN_BITS - 1)
        state[_RUN] = str(self._run)

    def at(self, number: int, scope: Scope) -> int:
        return (self._run ^ _fingerprint(scope)) << _NUMBER_BITS | number

    def number_of(self, cursor: int, scope: Scope) -> int | None:
        """Return None for a cursor that is unknown."""
        mixed, number = divmod(cursor, 1 << _NUMBER_BITS)
        run = mixed ^ _fingerprint(scope)
        head = self._log.head if run == self._run else self._ended.get(str(run), -1)
        return number if cursor and number <= head else None


def _fingerprint(scope: Scope) -> int:
    return crc32(f"{scope.only_withdrawals} {''.join(sorted(scope.authors))}".encode()) % (1 << _RUN_BITS)

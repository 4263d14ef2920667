"""How far a friend has read our tickets: a revision, and the run of this daemon that gave it out.

A node that is restored from a backup uses its lost revisions again. The run tells them apart, with no clock,
and to a friend of any release the cursor is still one number.
"""

from trustd.node.context import Context

MAX_RUNS = 64
_REVISION_BITS, _RUN_BITS = 40, 22
_RUN = "run"


class Cursors:
    def __init__(self, context: Context) -> None:
        self._store = context.store
        self._ended = ended = context.tables.runs
        ended[context.tables.state.get(_RUN, "0")] = context.store.revision
        for old in list(ended)[:-MAX_RUNS]:
            del ended[old]
        self.run = 1 + context.rng.getrandbits(_RUN_BITS)
        context.tables.state[_RUN] = str(self.run)

    def at(self, revision: int) -> int:
        return self.run << _REVISION_BITS | revision

    def revision_of(self, cursor: int) -> int:
        """Up to which its holder has what we have. Of a run that we do not remember, nothing is sure."""
        run, revision = divmod(cursor, 1 << _REVISION_BITS)
        return min(revision, self._store.revision if run == self.run else self._ended.get(str(run), 0))

"""A fail2ban action that reports each ban to trustd, and withdraws one that is lifted by hand.

`trustd bridge fail2ban` installs it. By hand: save it as action.d/trustd.py, and add a line `trustd.py` to a
jail's `action`.

It runs inside fail2ban, so it uses only the standard library. A jail's thread does no more than queue a ban.
Another keeps it in a ledger beside fail2ban's database until the daemon has it. The home is only read.
"""

from __future__ import annotations

import fcntl
import http.client
import ipaddress
import json
import logging
import os
import re
import sqlite3
import threading
import time
from collections import deque
from contextlib import closing, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

HOME = "/var/lib/trustd"
MIN_LASTS = 0.0

MAX_LASTS = 364 * 86_400
MAX_WAITING = 100_000
BATCH = 256
MAX_REPLY_BYTES = 1 << 22
RETRY_PAUSE = 1.0
INCREMENT_PAUSE = 0.5
TIMEOUT = 30.0
HEARTBEAT_EVERY = 30.0
ROUTE = "/v1/observations"
SCHEMA = """
CREATE TABLE IF NOT EXISTS seen (jail, subject, time, ends, PRIMARY KEY (jail, subject, time));
CREATE INDEX IF NOT EXISTS seen_by_end ON seen (ends);
CREATE TABLE IF NOT EXISTS outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, jail, report, tried DEFAULT 0);
CREATE INDEX IF NOT EXISTS outbox_by_jail ON outbox (jail);
"""

log = logging.getLogger("fail2ban.trustd")


class Action:
    """fail2ban knows an action by its methods."""

    def __init__(self, jail: Any, name: str) -> None:
        self._jail = jail
        self._queue: deque[tuple[bool, Any]] = deque(maxlen=MAX_WAITING)
        self._lock = threading.Lock()
        self._began = time.time()
        self._ledger: sqlite3.Connection | None = None
        self._wake, self._stopped = threading.Event(), threading.Event()
        self._courier = threading.Thread(target=self._work, name="trustd", daemon=True)

    def start(self) -> None:
        self._courier.start()

    def stop(self) -> None:
        self._stopped.set()
        self._wake.set()
        self._record()

    def ban(self, ban: Any) -> None:
        """Also called for each ban that a restart restores. The ledger knows those."""
        self._queue.append((True, ban))
        self._wake.set()

    def unban(self, ban: Any) -> None:
        """Also called when a ban runs out, which withdraws nothing."""
        if ban["bantime"] < 0 or time.time() < ban["time"] + ban["bantime"]:
            self._queue.append((False, ban))
            self._wake.set()

    def flush(self) -> bool:
        """True keeps fail2ban from calling `unban` when it stops, or lifts all its bans."""
        return True

    def reban(self, ban: Any = None) -> None:
        """Nothing to do. Without `reload` and `clearAllParams`, a reload would drop the action."""

    reload = clearAllParams = reban

    def bring_over(self) -> int:
        """Reports the jail's present bans, and counts them."""
        actions = self._jail.actions
        tickets = list(actions.banManager)
        for ticket in tickets:
            self.ban(actions.ActionInfo(ticket, self._jail))
        return len(tickets)

    def waiting(self) -> int:
        """How many reports the daemon has yet to take."""
        self._record()
        return int(self._sql("SELECT count(*) FROM outbox WHERE jail = ?", self._jail.name)[0][0])

    def _work(self) -> None:
        trouble = None
        while not self._stopped.is_set():
            self._wake.clear()
            try:
                if self._queue and self._jail.getBanTimeExtra("increment"):
                    self._stopped.wait(INCREMENT_PAUSE)  # Another thread is about to lengthen the ban.
                self._record()
                if self._deliver():
                    trouble = None
                elif not self._stopped.is_set():
                    _beat(None)
                    self._wake.wait(HEARTBEAT_EVERY)
            except Exception as error:  # Whatever it was, later bans must still be reported.
                if str(error) != trouble:
                    trouble = str(error)
                    log.warning("[%s] cannot report to trustd, will keep trying: %s", self._jail.name, error)
                _beat(trouble)
                self._stopped.wait(RETRY_PAUSE)

    def _deliver(self) -> bool:
        """The oldest withdrawal, or the reports before it. False if nothing waits."""
        oldest = f"SELECT id, report, tried FROM outbox WHERE jail = ? ORDER BY id LIMIT {BATCH}"
        rows = self._sql(oldest, self._jail.name)
        if not rows:
            return False
        _find_daemon()  # Without one, nothing has been tried.
        reports = list(takewhile(lambda each: "value" in each, (json.loads(row[1]) for row in rows)))
        these = self._jail.name, rows[max(len(reports) - 1, 0)][0]
        if reports:
            self._sql("UPDATE outbox SET tried = 1 WHERE jail = ? AND id <= ?", *these)
            # The answer to an earlier try may have been lost, or the ledger of an earlier run.
            in_doubt = rows[0][2] or any(each["time"] < self._began for each in reports)
            _post(_private_if_allowed(_not_yet_stored(reports) if in_doubt else reports))
        else:
            _call("DELETE", f"{ROUTE}?{urlencode(json.loads(rows[0][1]))}")
        self._sql("DELETE FROM outbox WHERE jail = ? AND id <= ?", *these)
        return True

    def _record(self) -> None:
        """Moves the queue into the ledger."""
        with self._lock:
            taken = self._queue.copy()
            if not taken:
                return
            with self._opened() as ledger:
                ledger.execute("DELETE FROM seen WHERE ends < ?", (time.time(),))
                room = MAX_WAITING - ledger.execute("SELECT count(*) FROM outbox").fetchone()[0]
                # A copy reads the ban's length afresh.
                reports = [each for made, ban in taken if (each := self._news(ledger, made, ban.copy()))]
                if len(reports) > room:
                    log.warning("[%s] too many reports wait for trustd: dropping some", self._jail.name)
                rows = [(self._jail.name, json.dumps(each)) for each in reports[: max(room, 0)]]
                ledger.executemany("INSERT INTO outbox (jail, report) VALUES (?, ?)", rows)
            for _ in taken:
                self._queue.popleft()

    def _news(self, ledger: sqlite3.Connection, made: bool, ban: Any) -> dict[str, Any] | None:
        try:
            block = ipaddress.ip_network(str(ban["fid"]), strict=False)
        except ValueError:  # A jail may ban user names, or anything else in a log.
            return None
        jail, subject = self._jail.name, f"ip:{block[0] if block.num_addresses == 1 else block}"
        about = {"subject": subject, "topic": topic_of(jail)}
        if not made:
            return about
        began = round(ban["time"])  # As fail2ban's database has it.
        length = MAX_LASTS if ban["bantime"] < 0 else ban["bantime"]
        seen = (jail, subject, began, began + length + MIN_LASTS + 86_400)
        if not ledger.execute("INSERT OR IGNORE INTO seen VALUES (?, ?, ?, ?)", seen).rowcount:
            return None
        return {
            **about,
            "value": "bad",
            "reason": f"banned by fail2ban's jail {jail}"[:200],
            "time": min(ban["time"], time.time()),
            "lasts": min(max(length, MIN_LASTS, 1), MAX_LASTS),
        }

    def _sql(self, statement: str, *values: object) -> list[Any]:
        with self._lock, self._opened() as ledger:
            return ledger.execute(statement, values).fetchall()

    def _opened(self) -> sqlite3.Connection:
        if self._ledger is None:
            path = getattr(self._jail.database, "filename", ":memory:")
            if path != ":memory:":
                path = Path(path).with_name("trustd.sqlite3")
            try:
                ledger = sqlite3.connect(path, timeout=TIMEOUT, check_same_thread=False)
                ledger.executescript(SCHEMA)
            except sqlite3.Error as error:
                raise OSError(f"{path}: {error}") from None
            self._ledger = ledger
        return self._ledger


def topic_of(jail: str) -> str:
    return re.sub(r"[^a-z0-9_.-]+", "-", jail.lower()).strip("_.-")[:32] or "fail2ban"


def _beat(error: str | None) -> None:
    """All jails speak as one bridge, so that a jail which is taken away is not missed."""
    word = {"name": "fail2ban", "every": HEARTBEAT_EVERY, "enforces": False, "error": error and error[:300]}
    with suppress(OSError, ValueError, http.client.HTTPException):
        _call("PUT", "/v1/bridges", json.dumps(word))


def _post(reports: list[dict[str, Any]]) -> None:
    if reports and _call("POST", ROUTE, json.dumps(reports)) is None and len(reports) > 1:
        for each in reports:
            _post([each])


def _private_if_allowed(reports: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The operator's own typing errors must not lock them out of their friends' hosts."""
    question = {"subjects": [each["subject"] for each in reports], "via": "local"}
    answers = (_call("POST", "/v1/trust", json.dumps(question)) or {}).get("reports", ())
    allowed = {each["subject"] for each in answers if each["rule"] == "allow"}
    return [{**each, "private": each["subject"] in allowed} for each in reports]


def _not_yet_stored(reports: list[dict[str, Any]]) -> list[dict[str, Any]]:
    def key(observation: dict[str, Any]) -> tuple[str, str, int]:
        return observation["subject"], observation["topic"], round(observation["time"])

    missing = {key(each): each for each in reports}
    for subject in {each["subject"] for each in reports}:
        after = 0
        while after is not None and (page := _call("GET", f"{ROUTE}?subject={quote(subject)}&after={after}")):
            for each in page["observations"]:
                missing.pop(key(each), None)
            after = page["next"]
    return list(missing.values())


def _call(method: str, target: str, body: str | None = None) -> Any:
    """None if the daemon finds the request wrong."""
    url, token = _find_daemon()
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=TIMEOUT)) as connection:
        connection.request(method, target, body, headers)
        response = connection.getresponse()
        reply = response.read(MAX_REPLY_BYTES)
    if response.status in (400, 422):  # It would be refused again, and hold up all behind it.
        log.warning("trustd refuses %s: %r", (body or target)[:300], reply[:300])
        return None
    if response.status >= 300:
        raise OSError(f"it answers HTTP {response.status}: {reply[:300]!r}")
    try:
        return json.loads(reply)
    except (ValueError, RecursionError):
        raise OSError(f"its answer is not a trustd daemon's: {reply[:300]!r}") from None


def _find_daemon() -> tuple[str, str]:
    # A killed daemon leaves its URL behind, and whoever listens there now must not get the token.
    with _open_in_home("lock") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            with _open_in_home("api.url") as url, _open_in_home("api.token") as token:
                return url.read(4096).strip(), token.read(4096).strip()
    raise OSError(f"no daemon is running in {HOME}")


def _open_in_home(name: str) -> Any:
    """We are root and the home is not, so a link there must not lead us to a file of someone else's."""
    path = Path(HOME, name)
    file = os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
    if os.fstat(file.fileno()).st_uid != path.lstat().st_uid:
        file.close()
        raise OSError(f"{path} is a link to another user's file")
    return file

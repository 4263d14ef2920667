"""A home's settings, with what it remembers of its last run."""

from collections.abc import Mapping

from trustd.net.addresses import parse_address
from trustd.node.settings import Configuration, Settings, configure
from trustd.node.verdicts.protected import not_public
from trustd.protocol.errors import InvalidInputError
from trustd.store.home import Home
from trustd.store.reader import read_state


def configure_home(home: Home, environment: Mapping[str, str], flags: Mapping[str, object]) -> Configuration:
    """Blocks. Raises InvalidInputError or StoreError."""
    return configure(home.settings_file, environment, flags, read_state(home.database_file))


def check_addresses(settings: Settings) -> None:
    """Raises InvalidInputError for what a start would refuse."""
    for address in (settings.listen, settings.api):
        parse_address(address)
    for address in filter(None, (settings.advertise, *settings.join_addresses)):
        if parse_address(address)[1] == 0:
            raise InvalidInputError(f"{address!r} cannot be dialled: its port is 0")
    not_public(settings.shared_ranges)

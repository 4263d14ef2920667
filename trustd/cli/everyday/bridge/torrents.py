"""These `trustd bridge` commands connect torrent clients."""

import os
import re
import ssl
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from trustd.cli.everyday.bridge.serving import interval_option, lift_option, serve
from trustd.cli.home_option import home_option
from trustd.cli.output import printable
from trustd.client.blocking import Client
from trustd.integrations.bridges.frame import BridgeError
from trustd.integrations.bridges.torrents.qbittorrent import QbittorrentBridge
from trustd.integrations.bridges.torrents.qbittorrent_api import WebApi
from trustd.integrations.bridges.torrents.senses import MAX_GAP
from trustd.integrations.bridges.torrents.transmission import TransmissionBridge
from trustd.integrations.bridges.torrents.transmission_rpc import Rpc
from trustd.integrations.bridges.torrents.web import Secret, Site, checked_url
from trustd.store.home import Home

MAX_SECRET_BYTES = 4096
MAX_CERTIFICATE_BYTES = 1024 * 1024
MAX_REPORTING_INTERVAL = MAX_GAP / 2
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def _url(_context: click.Context, _option: click.Parameter, url: str | None) -> str | None:
    try:
        return None if url is None else checked_url(url)
    except ValueError as error:
        raise click.BadParameter(printable(str(error))) from None


def _regular(_context: click.Context, _option: click.Parameter, file: Path | None) -> Path | None:
    if file is not None and not file.is_file():
        raise click.BadParameter("it is read at each login, so it must be a regular file")
    return file


def _certificate(_context: click.Context, _option: click.Parameter, file: Path | None) -> bytes | None:
    """The first in the file, which may hold a chain and a key too."""
    if file is None:
        return None
    try:
        with file.open(encoding="latin-1") as opened:
            found = re.search(f"{ssl.PEM_HEADER}[^-]+{ssl.PEM_FOOTER}", opened.read(MAX_CERTIFICATE_BYTES))
        if found and (certificate := ssl.PEM_cert_to_DER_cert(found[0])):
            return certificate
    except OSError as error:
        raise click.BadParameter(f"cannot read it: {error.strerror}") from None
    except ValueError:
        pass
    raise click.BadParameter("it holds no certificate in PEM form")


def _secret_option(flag: str, what: str, variable: str) -> Callable[[Any], Any]:
    explained = f"A file whose first line is {what}. Without it, {variable} is used."
    return click.option(flag, type=_FILE, callback=_regular, help=explained)


_certificate_option = click.option(
    "--certificate",
    type=_FILE,
    callback=_certificate,
    help="For an https URL: trust the certificate in this PEM file, such as a self-signed one, and no other.",
)
_report_option = click.option(
    "--report", is_flag=True, help="Also report the peers that cheat, and a few good ones. Friends see this."
)


@click.command(short_help="Ban in qBittorrent, and catch cheating peers.")
@click.option(
    "--url", default="http://127.0.0.1:8080", show_default=True, callback=_url, help="qBittorrent's Web UI."
)
@click.option("--username", default="admin", show_default=True, help="The Web UI's user.")
@_secret_option("--password-file", "the password", "QBITTORRENT_PASSWORD")
@_secret_option("--api-key-file", "an API key, in place of a password", "QBITTORRENT_API_KEY")
@_certificate_option
@_report_option
@interval_option
@lift_option
@home_option
def qbittorrent(
    url: str,
    username: str,
    password_file: Path | None,
    api_key_file: Path | None,
    certificate: bytes | None,
    report: bool,
    interval: float,
    lift: bool,
    home: Home,
) -> None:
    """Ban in qBittorrent the addresses on the blocklist, until they leave it. Your own bans stay."""
    _check(url, certificate, report, interval)
    web_api = WebApi(
        Site("qBittorrent", url, certificate),
        username,
        partial(_secret, password_file, "QBITTORRENT_PASSWORD"),
        partial(_secret, api_key_file, None if password_file else "QBITTORRENT_API_KEY"),
    )
    client = Client(home.path)
    serve(QbittorrentBridge(client, web_api, home.path, report), client, interval, lift)


@click.command(short_help="Ban in Transmission, and catch cheating peers.")
@click.option(
    "--url",
    default="http://127.0.0.1:9091/transmission/rpc",
    show_default=True,
    callback=_url,
    help="Transmission's RPC.",
)
@click.option("--username", default="transmission", show_default=True, help="The RPC's user.")
@_secret_option("--password-file", "the password, if there is one", "TRANSMISSION_PASSWORD")
@_certificate_option
@click.option(
    "--daemon-url",
    callback=_url,
    help="trustd's API as Transmission reaches it, from a container or another host.",
)
@_report_option
@interval_option
@lift_option
@home_option
def transmission(
    url: str,
    username: str,
    password_file: Path | None,
    certificate: bytes | None,
    daemon_url: str | None,
    report: bool,
    interval: float,
    lift: bool,
    home: Home,
) -> None:
    """Make the blocklist Transmission's, and reload it as it changes. --lift restores your own."""
    _check(url, certificate, report, interval)
    site = Site("Transmission", url if url.count("/") > 2 else f"{url}/transmission/rpc", certificate)
    rpc = Rpc(site, username, partial(_secret, password_file, "TRANSMISSION_PASSWORD"))
    client = Client(home.path)
    serve(TransmissionBridge(client, rpc, home.path, report, daemon_url), client, interval, lift)


def _check(url: str, certificate: bytes | None, report: bool, interval: float) -> None:
    if certificate is not None and not url.startswith("https:"):
        raise click.UsageError("--certificate needs a --url that starts with https://")
    if report and interval > MAX_REPORTING_INTERVAL:
        raise click.UsageError(
            f"--report needs an --interval of at most {MAX_REPORTING_INTERVAL:.0f} seconds"
        )


def _secret(file: Path | None, variable: str | None) -> Secret | None:
    if file is None:
        text = variable and os.environ.get(variable)
        return Secret(text) if text else None
    try:
        with file.open("rb") as opened:
            line, saved = opened.readline(MAX_SECRET_BYTES), os.fstat(opened.fileno()).st_mtime_ns
    except OSError as error:
        raise BridgeError(f"cannot read {file}: {error.strerror}") from None
    text = line.decode("utf-8-sig", "surrogateescape").rstrip("\r\n")
    if not text:
        raise BridgeError(f"the first line of {file} is empty")
    return Secret(text, saved)


COMMANDS = [qbittorrent, transmission]

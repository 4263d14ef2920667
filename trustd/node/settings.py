"""A node's settings. Flags outrank the environment, then come `trustd.toml` and the home's memory."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Literal, get_args, get_origin

import msgspec
from msgspec import Meta, Struct

from trustd.crypto.identity import NodeId
from trustd.protocol import limits
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.limits import Label
from trustd.trust.evidence import HOUR, Model, RingMethod, Unit

ENVIRONMENT_PREFIX = "TRUSTD_"
MAX_ANCHORS = 16
_LISTS = ("bootstrap", "anchors", "shared_ranges")

Interval = Annotated[float, Meta(ge=0.05, le=365 * 24 * HOUR)]
Depth = Annotated[int, Meta(ge=0, le=limits.MAX_HOPS)]
Budget = Annotated[int, Meta(ge=1, le=limits.MAX_BUDGET)]


class Settings(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """docs/reference/configuration.md explains each."""

    network: Label = "trustd"
    closed: bool = False
    listen: str = "[::]:7411"
    advertise: str | None = None
    api: str = "127.0.0.1:7412"
    bootstrap: tuple[str, ...] = ()
    anchors: Annotated[tuple[str, ...], Meta(max_length=MAX_ANCHORS)] = ()
    lan_discovery: bool = False
    port_mapping: bool = False
    profile: Literal["standard", "edge"] = "standard"
    min_links: Annotated[int, Meta(ge=0, le=64)] = 8
    max_links: Annotated[int, Meta(ge=2, le=4096)] = 64
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "text", "json"] = "auto"

    share: Literal["everyone", "tnl", "none"] = "everyone"
    model: Model = "default"
    character: Unit = 0.5
    block_confidence: Unit = 0.2
    shared_ranges: tuple[str, ...] = ()
    dry_run: bool = False
    max_tickets: Annotated[int, Meta(ge=1000, le=2**63 - 1)] = 1_000_000

    query_timeout: Annotated[float, Meta(ge=0.1, le=limits.MAX_WAIT)] = 4.0
    flood_depth: Depth = 4
    flood_budget: Budget = 512
    tnl_depth: Depth = 5
    tnl_budget: Budget = 64
    tnl_size: Annotated[int, Meta(ge=0, le=256)] = 10
    upkeep_interval: Interval = 600.0
    learn: bool = True
    watch: bool = True
    detect_rings: bool = True
    ring_method: RingMethod = "default"

    vector_interval: Annotated[float, Meta(ge=0, le=1e9)] = 60.0
    decay_unit: Interval = HOUR
    expected_duration: Interval = 10.0
    cluster_beat: Annotated[float, Meta(ge=0.05, le=HOUR)] = 30.0
    cluster_turn: Interval = 600.0

    @property
    def join_addresses(self) -> tuple[str, ...]:
        """These are the addresses to join through. Raises InvalidInputError for a bad anchor."""
        return tuple(dict.fromkeys([*self.bootstrap, *(parse_anchor(each)[1] for each in self.anchors)]))


EDGE = {"min_links": 2, "max_links": 8, "upkeep_interval": 3 * HOUR, "max_tickets": 20_000}


REMEMBERED = ("network", "closed", "share")
"""A start without them must neither move a node, nor widen what it reveals."""


class Configuration(Struct, frozen=True):
    settings: Settings
    sources: Mapping[str, str] = {}
    """Of each setting that is not the default."""


def configure(
    file: Path, environment: Mapping[str, str], flags: Mapping[str, object], state: Mapping[str, str]
) -> Configuration:
    """Flags that are None or empty were not given. `state` is the home's table of that name."""
    layers: dict[str, Mapping[str, object]] = {
        "the home": {name: state[name] for name in REMEMBERED if name in state},
        str(file): _read(file),
        "the environment": _from(environment),
        "the flags": {name: value for name, value in flags.items() if value is not None and value != ()},
    }
    merged: dict[str, object] = {}
    sources: dict[str, str] = {}
    for source, values in layers.items():
        checked_settings(values, source)
        merged |= values
        sources |= dict.fromkeys(values, source)
    if merged.get("profile") == "edge":
        merged, sources = EDGE | merged, dict.fromkeys(EDGE, "the edge profile") | sources
    return Configuration(checked_settings(merged, "the settings"), sources)


def load_settings(file: Path, environment: Mapping[str, str], flags: Mapping[str, object]) -> Settings:
    """Those that are written down, without what a home remembers."""
    return configure(file, environment, flags, {}).settings


def parse_anchor(text: str) -> tuple[NodeId, str]:
    """Return the ID and the address of an anchor that is written `ID@HOST:PORT`."""
    node, _, address = text.strip().partition("@")
    if not address or not re.fullmatch(r"(?i)[0-9a-f]{40}", node := node.removeprefix("node:")):
        raise InvalidInputError(
            f"bad anchor {text!r}: write ID@HOST:PORT, with the ID that `trustd id` prints"
        )
    return node.lower(), address


def from_text(name: str, text: str) -> object:
    """A setting's value as the environment or a flag gives it."""
    return text.replace(",", " ").split() if name in _LISTS else text


@contextmanager
def parsing(file: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading a settings file into an InvalidInputError that names the cause."""
    try:
        yield
    except RecursionError:
        raise InvalidInputError(f"cannot read {file}: its brackets or keys are nested too deeply") from None
    except (OSError, ValueError) as error:
        cause = "a number has too many digits" if "int_max_str_digits" in str(error) else error
        raise InvalidInputError(f"cannot read {file}: {cause}") from None


def parse_toml(text: str) -> dict[str, object]:
    """Call it within `parsing`. A syntax error quotes its line, to show what an editor may hide."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if not (place := re.search(r"at line (\d+), column \d+\)\Z", str(error))):
            raise
        line = text.split("\n")[int(place[1]) - 1]
        raise ValueError(f"{error}: {line[:80]!r}") from None


def _read(file: Path) -> dict[str, object]:
    with parsing(file), suppress(FileNotFoundError):
        data = file.read_bytes()
        return parse_toml(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    return {}


def _from(environment: Mapping[str, str]) -> dict[str, object]:
    values: dict[str, object] = {}
    for name in Settings.__struct_fields__:
        if text := environment.get(ENVIRONMENT_PREFIX + name.upper()):
            values[name] = from_text(name, text)
    return values


def checked_settings(values: Mapping[str, object], source: str) -> Settings:
    for name in values.keys() - Settings.__struct_fields__:
        hint = "".join(
            f"; did you mean {each}?" for each in get_close_matches(name, Settings.__struct_fields__, 1)
        )
        raise InvalidInputError(f"bad setting in {source}: there is no {name!r}{hint}")
    try:
        return msgspec.convert(values, Settings, strict=False)
    except msgspec.ValidationError as error:
        cause = str(error).replace("$.", "")
        cause = cause.replace(
            f"`str` matching regex {limits.LABEL_PATTERN!r}", "a name of a-z, A-Z, 0-9, '.', '_' and '-'"
        )
        for each in msgspec.structs.fields(Settings):
            if get_origin(each.type) is Literal and cause.endswith(f"`{each.name}`"):
                cause += f"; it takes {', '.join(get_args(each.type))}"
        raise InvalidInputError(f"bad setting in {source}: {cause}") from None

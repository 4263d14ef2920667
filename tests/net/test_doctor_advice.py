"""What `trustd doctor` says of LAN discovery and port mapping."""

from types import SimpleNamespace

from msgspec.structs import replace

from trustd.daemon.doctor.network import check_network
from trustd.protocol.net_status import MappingStatus, NetStatus

BEHIND_NAT = NetStatus("[::]:7411", None, False, 0, 0, 0, 0, 0, 0, {}, ())


def report(**changes):
    status = SimpleNamespace(net=replace(BEHIND_NAT, **changes), online=False, tnl=1)
    return str(list(check_network(status, None)))


def test_each_is_suggested_only_while_it_is_off():
    assert "trustd config set port_mapping true" in report()
    assert "trustd config set lan_discovery true" in report()
    assert "config set" not in report(lan_discovery=True, port_mapping=MappingStatus())


def test_a_mapping_or_its_failure_is_shown():
    assert "forwards 192.0.2.1:50000" in report(port_mapping=MappingStatus("192.0.2.1:50000"))
    assert "no port is mapped: no router" in report(port_mapping=MappingStatus(error="no router"))

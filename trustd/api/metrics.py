"""Prometheus metrics, worked out when they are scraped."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from trustd.api.runtime import Runtime
from trustd.client.replies import Status


class _Snapshot(Collector):
    def __init__(
        self,
        runtime: Runtime,
        status: Status,
        requests: Mapping[tuple[str, str, int], int],
        verdicts: Mapping[str, int],
    ) -> None:
        self._verdicts = verdicts
        self._runtime = runtime
        self._status = status
        self._requests = requests

    def collect(self) -> Iterator[Metric]:
        status, node = self._status, self._runtime.node
        credibility = node.witnesses.credibility
        gauges = {
            "online": ("1 while the node has a link", status.online),
            "peers": ("Nodes linked or in the routing table", status.peers),
            "links": ("Open links", len(self._runtime.peering.neighbours())),
            "tnl_entries": ("Entries of the Trust Node List", status.tnl),
            "refused_nodes": (
                "Nodes whose requests are refused",
                sum(credibility.refuses(each) and not credibility.is_replaced(each) for each in credibility),
            ),
            "observations": ("Own observations stored", status.observations),
            "tickets": ("Other nodes' tickets held", status.tickets),
            "unpublished_tickets": ("Own tickets that wait to be published", status.unpublished),
            "rings": ("Collusion rings last found", status.rings),
            "storage_failing": ("1 while writes fail", status.storage_trouble is not None),
            "uptime_seconds": ("Time since the node started", status.uptime),
        }
        for name, (meaning, value) in gauges.items():
            yield GaugeMetricFamily(f"trustd_{name}", meaning, value=value)

        verdicts = GaugeMetricFamily(
            "trustd_watched_subjects", "Subjects by their last verdict", labels=["verdict"]
        )
        for verdict in ("trust", "distrust", "unknown"):
            verdicts.add_metric([verdict], self._verdicts.get(verdict, 0))
        yield verdicts

        net = status.net
        yield _counter(
            "events",
            "Entries of the event log",
            ["kind"],
            {(kind,): n for kind, n in node.context.events.counts.items()},
        )
        yield _counter("api_requests", "API requests", ["method", "route", "status"], self._requests)
        yield _counter(
            "net_bytes",
            "Bytes exchanged with peers",
            ["direction"],
            {("in",): net.bytes_in, ("out",): net.bytes_out},
        )
        yield _counter(
            "net_messages",
            "Messages exchanged with peers",
            ["direction"],
            {("in",): net.messages_in, ("out",): net.messages_out},
        )


def _counter(name: str, meaning: str, labels: list[str], counts: Mapping[Any, int]) -> Metric:
    family = CounterMetricFamily(f"trustd_{name}", meaning, labels=labels)
    for values, count in counts.items():
        family.add_metric([str(value) for value in values], count)
    return family


async def render(runtime: Runtime, status: Status, requests: Mapping[tuple[str, str, int], int]) -> str:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Snapshot(runtime, status, requests, await runtime.store.count_verdicts()))
    return generate_latest(registry).decode()

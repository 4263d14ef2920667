"""Many real nodes in one process, on virtual time and an in-memory network. Start at `simulate`."""

from trustd.testnet.simulator.ether import Conditions
from trustd.testnet.simulator.loop import StalledError
from trustd.testnet.simulator.running import NodeFaultError, simulate
from trustd.testnet.simulator.simulation import SETTINGS, Simulation
from trustd.testnet.simulator.traffic import Traffic

__all__ = ["SETTINGS", "Conditions", "NodeFaultError", "Simulation", "StalledError", "Traffic", "simulate"]

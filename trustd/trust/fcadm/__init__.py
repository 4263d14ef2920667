"""Collusion detection: FCADM (Zhang, Song, Yang, Zheng, Zhang, 2016), and the default that grew from it."""

from trustd.trust.fcadm.rings import find_rings
from trustd.trust.fcadm.values import Judgment, Ring
from trustd.trust.fcadm.walks import find_rings_as_published

__all__ = ["Judgment", "Ring", "find_rings", "find_rings_as_published"]

"""Adapters for other programs, on top of the client.

Public are `trustd.integrations.libtorrent.LibtorrentTrust` and `trustd.integrations.libp2p.GossipsubTrust`.
Each needs the extra of its module's name.
"""

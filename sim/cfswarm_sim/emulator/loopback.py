"""The emulator's sockets: all on loopback, on free ports, and never blocking."""

import socket

LOOPBACK = "127.0.0.1"


def loopback_socket(kind: socket.SocketKind = socket.SOCK_DGRAM) -> socket.socket:
    peer = socket.socket(socket.AF_INET, kind)
    peer.bind((LOOPBACK, 0))
    peer.setblocking(False)
    return peer

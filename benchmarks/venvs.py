"""The peers' environments, installed on first use. No peer is a dependency of the product."""

from pathlib import Path

from .harness import peer_python


def dense_peers() -> Path:
    """tick and intensify. tick does not declare the three packages that follow it."""
    packages = ["tick==0.8.*", "numpydoc", "six", "statsmodels", "intensify==0.3.*"]
    return peer_python("peers", ["--only-binary=:all:", *packages])


def neural_peer() -> Path:
    """easy-tpp. PyTorch goes first, so that easy-tpp does not choose another version of it."""
    return peer_python("neural", ["torch==2.13.0"], ["easy-tpp==0.3.*"])

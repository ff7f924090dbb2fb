"""RIFT's routes in the Linux kernel."""

from keyturn_datapath.kernel.installer import Installer

__all__ = ["Installer"]

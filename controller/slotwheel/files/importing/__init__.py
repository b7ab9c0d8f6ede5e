"""Turn another tool's topology into a network: read a mesh, then cut it to a forest."""

from slotwheel.files.importing.detect import read_mesh
from slotwheel.files.importing.mesh import Choices, Remark
from slotwheel.files.importing.network import Imported, to_network

__all__ = ["Choices", "Imported", "Remark", "read_mesh", "to_network"]

"""The parts of `slotwheel lab`: its control socket, and its network namespaces for real IP."""

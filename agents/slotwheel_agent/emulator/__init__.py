"""The emulator's slot logic. It does no I/O and reads no clock.

`Station` is one node. `virtual` runs a forest of them in one process, and the `emulator` driver
runs one in each agent.
"""

"""Starting, running and ending processes. Start with `local_network`."""

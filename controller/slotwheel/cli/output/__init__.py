"""What the commands print for people. All of it goes through `terminal`."""

"""The controller's end of the agents: who is taken on, and what each should run.

Start with `fleet`, which brings each node to the config that `configs` works out.
"""

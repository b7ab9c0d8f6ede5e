"""What runs the core: the event loop, the solver process, the lead and the network file.

Start with `engine`.
"""

"""The jobs that change the network, one at a time, and their parts.

Start with `requests.submit`. It places SLAs through `starting`, which has `rollout` put each step
on the air. `housekeeping` is the job that runs unasked.
"""

"""The controller's decisions. Events and the time go in, effects come out, and nothing does I/O.

`machine.Controller` is the way in. Each request is a job: a generator that yields whenever it
waits for a solve, an agent or the clock. One job runs at a time.
"""

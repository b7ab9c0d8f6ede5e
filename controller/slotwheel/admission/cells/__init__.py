"""One cell at a time: a table for given needs (`tables`), and a safe way into it (`crossing`).

Nothing here knows of SLAs. Each link is summed up by its stride and the longest that it may wait.
"""

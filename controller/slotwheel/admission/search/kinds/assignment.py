"""The assignment problem for a handful of rows, where loading a solver would take the longest."""

from collections.abc import Sequence
from math import inf


def assign(values: Sequence[Sequence[float]]) -> list[tuple[int, int]]:
    """(row, column) pairs of the greatest total value, by the Hungarian method."""
    rows, columns = len(values), len(values[0])
    if rows > columns:
        return [(row, column) for column, row in assign(list(zip(*values, strict=True)))]
    row_prices = [0.0] * rows
    column_prices = [0.0] * columns
    holders = [-1] * columns
    for newcomer in range(rows):
        # Dijkstra over the columns, until one that no row holds.
        distances, before = [inf] * columns, [-1] * columns
        unseen, seen = list(range(columns)), []
        row, last, reach = newcomer, -1, 0.0
        while row >= 0:
            own, base = values[row], reach + row_prices[row]
            reach, nearest = inf, -1
            for column in unseen:
                distance = base + column_prices[column] - own[column]
                if distance < distances[column]:
                    distances[column], before[column] = distance, last
                if distances[column] < reach:
                    reach, nearest = distances[column], column
            unseen.remove(nearest)
            seen.append(nearest)
            row, last = holders[nearest], nearest
        row_prices[newcomer] -= reach
        for column in seen[:-1]:
            column_prices[column] += reach - distances[column]
            row_prices[holders[column]] -= reach - distances[column]
        while last >= 0:
            holders[last] = newcomer if before[last] < 0 else holders[before[last]]
            last = before[last]
    return [(row, column) for column, row in enumerate(holders) if row >= 0]

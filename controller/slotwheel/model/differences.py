"""One link's slices as a difference from earlier ones. A slice of zero bits stands for none."""

from collections.abc import Mapping


def difference(old: Mapping[str, int], new: Mapping[str, int]) -> dict[str, int]:
    if old is new:
        return {}
    changed = dict(new.items() - old.items())
    if len(old) + sum([name not in old for name in changed]) > len(new):
        changed |= dict.fromkeys(old.keys() - new.keys(), 0)
    return changed


def patched(old: Mapping[str, int], changed: Mapping[str, int]) -> dict[str, int]:
    new = {**old, **changed}
    for name, bits in changed.items():
        if not bits:
            del new[name]
    return new

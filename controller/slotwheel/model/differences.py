"""One link's slices as a difference from earlier ones. A slice of zero bits stands for none."""

from collections.abc import Mapping


def difference(old: Mapping[str, int], new: Mapping[str, int]) -> dict[str, int]:
    if old is new:
        return {}
    # Most often slices were only added, at the end. Comparing lists is quicker than hashing.
    names, count = list(new), len(old)
    if names[:count] == list(old) and list(new.values())[:count] == list(old.values()):
        return {name: new[name] for name in names[count:]}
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

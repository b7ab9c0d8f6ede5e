"""S_xy and IS in their fast form, where each task takes the base that rounds it least.

slotwheel does not use this form. The paper does not say which it measures, so both are shown.
"""

from slotwheel.pinwheel.parts import is_overfull


def nearest_sxy(gaps):
    for x in range(gaps[0] // 2 + 1, gaps[0] + 1):
        for y in range(x, 2 * x):
            whole = 1 << gaps[-1].bit_length()
            loads = [0, 0]
            for gap in gaps:
                depth, other = (gap // x).bit_length() - 1, (gap // y).bit_length() - 1
                loads[y > x and other == depth] += whole >> depth
            a, b = (-(-load // whole) for load in loads)
            if a * y + b * x <= x * y:
                return True
    return False


def nearest_is(gaps):
    while gaps and gaps[0] and not is_overfull(gaps):
        if nearest_sxy(gaps):
            return True
        gaps = [gap * (gaps[0] - 1) // gaps[0] for gap in gaps[1:]]
    return False

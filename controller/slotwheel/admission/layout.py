"""What a planning method returns, before rejections are explained and the plan is proven."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from slotwheel.model import Cell


@dataclass(frozen=True)
class Layout:
    # By parent. A cell that carries nothing may be left out.
    cells: Mapping[str, Cell]
    # The admitted SLAs, each with the bits a slot that its slices were sized for.
    reserved_bits: Mapping[str, int]
    stats: Mapping[str, object] = field(default_factory=dict)
    # The part of `reserved_bits` that is for the downlink, where there is one.
    downlink_bits: Mapping[str, int] = field(default_factory=dict)

    def rates(self, name: str) -> tuple[int, int]:
        down = self.downlink_bits.get(name, 0)
        return self.reserved_bits[name] - down, down

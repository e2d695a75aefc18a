"""Sums Yosys's Xilinx 7-series cells, from `stat -json`, into LUTs, flip-flops and block RAM."""

import json
import sys
from pathlib import Path

PORTS = 4
# The LUTs that each kind of cell takes. Those that serve as RAM count too.
LUTS = {f"LUT{inputs}": 1 for inputs in range(1, 7)} | {
    "INV": 1,
    "SRL16E": 1,
    "SRLC32E": 1,
    "RAM32M": 4,
    "RAM64M": 4,
    "RAM32X1D": 2,
    "RAM64X1D": 2,
    "RAM128X1D": 4,
}
FLIP_FLOPS = {"FDRE": 1, "FDSE": 1}
BLOCK_BITS = {"RAMB18E1": 18 * 1024, "RAMB36E1": 36 * 1024}
FREE = {"CARRY4", "MUXF7", "MUXF8", "$scopeinfo"}
# The paper's LUTs, and the block RAM that foodog holds itself to.
CORE_LIMITS = (3896, 250_000)


def measure(path: Path) -> list[int]:
    cells: dict[str, int] = json.loads(path.read_text())["design"]["num_cells_by_type"]
    kinds = (LUTS, FLIP_FLOPS, BLOCK_BITS)
    if unknown := set(cells).difference(FREE, *kinds):
        sys.exit(f"error: {path}: cannot count {sorted(unknown)}")
    return [PORTS * sum(count * kind.get(cell, 0) for cell, count in cells.items()) for kind in kinds]


def main() -> None:
    sizes = {Path(name).stem: measure(Path(name)) for name in sys.argv[1:]}
    print(f"{f'{PORTS} ports':16}{'LUTs':>8}{'flip-flops':>12}{'block RAM, bits':>17}")
    for name, (luts, flip_flops, bits) in sizes.items():
        print(f"{name:16}{luts:8}{flip_flops:12}{bits:17}")
    luts, _, bits = sizes["FoodogCore"]
    if luts >= CORE_LIMITS[0] or bits > CORE_LIMITS[1]:
        sys.exit(f"error: the cores must stay under {CORE_LIMITS[0]} LUTs and {CORE_LIMITS[1]} bits")


if __name__ == "__main__":
    main()

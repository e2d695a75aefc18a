"""Writes the Verilog and the constraints of the inline card on a Lattice ECP5-5G Versa."""

import argparse

from inline import CLOCK_HZ, Inline
from liteeth.phy.ecp5rgmii import LiteEthPHYRGMII
from litex.build.generic_platform import IOStandard, Misc, Pins
from litex.gen import LiteXModule
from litex.soc.cores.clock import ECP5PLL
from litex_boards.platforms.lattice_versa_ecp5 import Platform
from migen import ClockDomain, ClockDomainsRenamer, ClockSignal, Signal


class Board(LiteXModule):
    def __init__(self, platform: Platform, phy_delay_ns: int) -> None:
        self.cd_sys = ClockDomain("sys")
        self.pll = ECP5PLL()
        self.comb += self.pll.reset.eq(~platform.request("rst_n"))
        self.pll.register_clkin(platform.request("clk100"), 100e6)
        self.pll.create_clkout(self.cd_sys, CLOCK_HZ, margin=0, with_reset=False)
        self.stretch_reset()

        platform.add_extension([("pps", 0, Pins("X3:4"), IOStandard("LVCMOS33"), Misc("PULLMODE=DOWN"))])
        self.inline = Inline(
            ["rx0", "rx1"], platform.request("serial"), platform.request("pps"), phy_delay_ns=phy_delay_ns
        )
        self.comb += platform.request("user_led", 0).eq(~self.inline.locked)

        # Both ports send on the system's clock, so a frame crosses clock domains only once.
        tx_clock = Signal()
        self.comb += tx_clock.eq(ClockSignal())
        for index, mac in enumerate(self.inline.macs):
            clocks, pads = platform.request("eth_clocks", index), platform.request("eth", index)
            # The board's PHYs delay the clocks themselves.
            phy = LiteEthPHYRGMII(clocks, pads, tx_delay=0, rx_delay=0, tx_clk=tx_clock)
            self.submodules += ClockDomainsRenamer({"eth_rx": f"rx{index}", "eth_tx": f"tx{index}"})(phy)
            self.comb += [phy.source.connect(mac.wire_in), mac.wire_out.connect(phy.sink)]

    def stretch_reset(self) -> None:
        """Holds the reset for 64 cycles after the PLL locks."""
        self.cd_boot = ClockDomain("boot", reset_less=True)
        history = Signal(64)
        self.comb += [self.cd_boot.clk.eq(self.cd_sys.clk), self.cd_sys.rst.eq(~history[-1])]
        self.sync.boot += history.eq(history << 1 | self.pll.locked)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument(
        "--phy-delay-ns",
        type=int,
        default=0,
        help="the PHY's receive latency, which stamps are moved back by",
    )
    arguments = parser.parse_args()
    if not 0 <= arguments.phy_delay_ns <= 2000:
        parser.error("--phy-delay-ns is from 0 to 2000")
    platform = Platform(toolchain="trellis")
    board = Board(platform, arguments.phy_delay_ns)
    platform.build(board, build_dir=arguments.folder, build_name="versa", run=False)


if __name__ == "__main__":
    main()

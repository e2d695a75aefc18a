"""The inline card from its PHYs' streams and its pins inwards. The board and the bench share it.

LiteEth's MAC stages take the preamble off, and put it and the gap back. The FCS goes through
untouched, as in a tap: working it out anew would make a damaged frame look whole.
"""

from liteeth.common import eth_phy_description
from liteeth.mac.gap import LiteEthMACGap
from liteeth.mac.preamble import LiteEthMACPreambleChecker, LiteEthMACPreambleInserter
from litex.gen import LiteXModule
from litex.soc.cores.uart import RS232PHY, UARTBone
from litex.soc.interconnect import axi, stream
from migen import Cat, ClockDomainsRenamer, ClockSignal, Instance, Record, ResetSignal, Signal

CLOCK_HZ = 125_000_000
BAUD = 1_000_000
# From LiteEth's PHY to FoodogInline, on average. The bench checks it.
MAC_DELAY_NS = 52


class Mac(LiteXModule):
    """`wire_in` is in the clock domain `rx_domain`, and the rest is in the system's."""

    def __init__(self, rx_domain: str) -> None:
        layout = eth_phy_description(8)
        self.checker = ClockDomainsRenamer(rx_domain)(LiteEthMACPreambleChecker(8))
        self.rx_buffer = ClockDomainsRenamer(rx_domain)(stream.Buffer(layout))
        self.crossing = stream.ClockDomainCrossing(layout, cd_from=rx_domain, depth=16, buffered=True)
        self.rx = stream.Pipeline(self.checker, self.rx_buffer, self.crossing)

        self.tx_skid = stream.Buffer(layout, pipe_valid=True, pipe_ready=True)
        self.inserter = LiteEthMACPreambleInserter(8)
        self.gap = LiteEthMACGap(8)
        self.tx_buffer = stream.Buffer(layout)
        self.tx = stream.Pipeline(self.tx_skid, self.inserter, self.gap, self.tx_buffer)

        self.wire_in, self.received = self.checker.sink, self.crossing.source
        self.to_send, self.wire_out = self.tx_skid.sink, self.tx_buffer.source
        self.comb += self.received.ready.eq(1)


class Inline(LiteXModule):
    """Port 0 polices what `macs[0]` receives, and `macs[1]` sends it on. Port 1 is the way back."""

    def __init__(
        self,
        rx_domains: list[str],
        serial: Record,
        pps: Signal,
        phy_delay_ns: int = 0,
        baud: int = BAUD,
        fast_shift: int = 0,
    ) -> None:
        self.mac0, self.mac1 = self.macs = [Mac(domain) for domain in rx_domains]
        self.locked = Signal()

        self.bridge = UARTBone(RS232PHY(serial, CLOCK_HZ, baud), CLOCK_HZ)
        bus = axi.AXILiteInterface(address_width=32)
        self.to_axi = axi.Wishbone2AXILite(self.bridge.wishbone, bus)

        received = [mac.received for mac in self.macs]
        to_send = [mac.to_send for mac in reversed(self.macs)]
        self.specials += Instance(
            "FoodogInline",
            p_RX_DELAY_NS=Instance.PreformattedParam(MAC_DELAY_NS + phy_delay_ns),
            p_FAST_SHIFT=Instance.PreformattedParam(fast_shift),
            i_clk=ClockSignal(),
            i_rst=ResetSignal(),
            i_pps=pps,
            o_locked=self.locked,
            i_rx_valid=Cat(end.valid for end in received),
            i_rx_data=Cat(end.data for end in received),
            i_rx_last=Cat(end.last for end in received),
            o_tx_valid=Cat(end.valid for end in to_send),
            i_tx_ready=Cat(end.ready for end in to_send),
            o_tx_data=Cat(end.data for end in to_send),
            o_tx_last=Cat(end.last for end in to_send),
            i_s_axil_awaddr=bus.aw.addr[:24],
            i_s_axil_awvalid=bus.aw.valid,
            o_s_axil_awready=bus.aw.ready,
            i_s_axil_wdata=bus.w.data,
            i_s_axil_wvalid=bus.w.valid,
            o_s_axil_wready=bus.w.ready,
            o_s_axil_bvalid=bus.b.valid,
            i_s_axil_bready=bus.b.ready,
            i_s_axil_araddr=bus.ar.addr[:24],
            i_s_axil_arvalid=bus.ar.valid,
            o_s_axil_arready=bus.ar.ready,
            o_s_axil_rdata=bus.r.data,
            o_s_axil_rvalid=bus.r.valid,
            i_s_axil_rready=bus.r.ready,
        )

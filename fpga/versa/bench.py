"""Writes the inline card as Verilog for a bench, with a fast UART and a pulse every 1/512 s."""

import sys

from inline import CLOCK_HZ, Inline
from litex.gen import LiteXModule
from migen import ClockDomain, Record, Signal
from migen.fhdl import verilog


class Bench(LiteXModule):
    def __init__(self) -> None:
        self.pins: set[Signal] = set()
        self.cd_sys, self.cd_rx0, self.cd_rx1 = domains = [ClockDomain(n) for n in ("sys", "rx0", "rx1")]
        self.pins.update(signal for domain in domains for signal in (domain.clk, domain.rst))

        serial = Record([("tx", 1), ("rx", 1)])
        self.inline = Inline(["rx0", "rx1"], serial, self.pin("pps"), baud=CLOCK_HZ // 16, fast_shift=9)
        self.comb += [serial.rx.eq(self.pin("uart_in")), self.pin("uart_out").eq(serial.tx)]
        for index, mac in enumerate(self.inline.macs):
            self.comb += [
                mac.wire_in.valid.eq(self.pin(f"in{index}_valid")),
                mac.wire_in.last.eq(self.pin(f"in{index}_last")),
                mac.wire_in.data.eq(self.pin(f"in{index}_data", 8)),
                mac.wire_out.ready.eq(1),
                self.pin(f"out{index}_valid").eq(mac.wire_out.valid),
                self.pin(f"out{index}_data", 8).eq(mac.wire_out.data),
            ]

    def pin(self, name: str, bits: int = 1) -> Signal:
        signal = Signal(bits, name_override=name)
        self.pins.add(signal)
        return signal


if __name__ == "__main__":
    bench = Bench()
    sys.stdout.write(str(verilog.convert(bench, bench.pins, name="VersaBench")))

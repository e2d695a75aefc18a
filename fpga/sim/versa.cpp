// The inline card from its PHYs inwards, among clocks that all differ. Time is true time, and the
// PPS input rises at each multiple of 1/512 s. A frame that leaves has its preamble.
//
//   time TIME                sets true time, which the card does not notice
//   drift PPB                how fast the card's oscillator runs
//   pps ON
//   frame PORT START OCTETS  a frame, whose first octet after the preamble is to arrive at START
//   send OCTETS              puts these on the serial line
//   receive                  is answered by the octets that have come from it
#include <deque>

#include "Vmodel.h"
#include "protocol.h"

constexpr uint64_t PULSE_NS = 1000000000 / 512;
constexpr int CYCLES_A_BIT = 16, GAP_OCTETS = 12;
// Clock edges are placed in units of 1e-9 ns.
constexpr int64_t FINE = 1000000000, CYCLE = 8 * FINE;

// A wire into the card, on its sender's clock.
struct Source {
    uint8_t &clk, &valid, &last, &data;
    int64_t period, until_edge;
    std::deque<std::pair<uint64_t, Octets>> frames{};
    size_t sent = 0;
    int idle = 0;

    void drive(uint64_t now) {
        const bool starts = !frames.empty() && idle >= GAP_OCTETS && now + 8 * 8 + 4 >= frames.front().first;
        valid = sent > 0 || starts;
        idle = valid ? 0 : std::min(idle + 1, GAP_OCTETS);
        if (!valid) return;
        const Octets& octets = frames.front().second;
        data = sent < 7 ? 0x55 : sent == 7 ? 0xd5 : octets[sent - 8];
        last = ++sent == octets.size() + 8;
        if (last) {
            frames.pop_front();
            sent = 0;
        }
    }
};

struct Sink {
    int port;
    const uint8_t &valid, &data;
    Octets octets{};
    uint64_t start = 0;

    void sample(uint64_t now) {
        if (valid) {
            if (octets.empty()) start = now;
            octets.push_back(data);
        } else if (!octets.empty()) {
            report_frame(port, start, 0, 0, octets);
            octets.clear();
        }
    }
};

// The host's end of the serial line.
struct Uart {
    std::deque<bool> bits;
    std::vector<uint32_t> received;
    int sending = 0, receiving = 0, octet = 0;

    void send(uint8_t value) {
        bits.push_back(false);
        for (int bit = 0; bit < 8; bit++) bits.push_back(value >> bit & 1);
        bits.push_back(true);
    }

    void tick(uint8_t& out, bool in) {
        out = bits.empty() || bits.front();
        if (!bits.empty() && ++sending % CYCLES_A_BIT == 0) bits.pop_front();
        if (receiving == 0 && in) return;
        if (++receiving % CYCLES_A_BIT != CYCLES_A_BIT / 2) return;
        if (receiving / CYCLES_A_BIT < 9) {
            octet = octet >> 1 | in << 7;
        } else {
            received.push_back(octet);
            receiving = 0;
        }
    }
};

struct Board {
    Vmodel top;
    uint64_t now = 0;
    int64_t fraction = 0, period = CYCLE;
    bool pulsing = true;
    // The senders' clocks are 100 ppm fast and slow, as Ethernet allows.
    Source sources[2] = {
        {top.rx0_clk, top.in0_valid, top.in0_last, top.in0_data, CYCLE - CYCLE / 10000, 1},
        {top.rx1_clk, top.in1_valid, top.in1_last, top.in1_data, CYCLE + CYCLE / 10000, CYCLE / 3},
    };
    Sink sinks[2] = {{0, top.out0_valid, top.out0_data}, {1, top.out1_valid, top.out1_data}};
    Uart uart;

    Board() {
        top.sys_rst = top.rx0_rst = top.rx1_rst = 1;
        for (int i = 0; i < 32; i++) cycle();
        top.sys_rst = top.rx0_rst = top.rx1_rst = 0;
        uart.received.clear();
    }

    void pulse(uint8_t& clk) {
        top.eval();
        clk = 1;
        top.eval();
        clk = 0;
    }

    void cycle() {
        for (Source& source : sources) {
            for (; source.until_edge <= period; source.until_edge += source.period) {
                // Once its last frame is through, a wire's clock changes nothing, and is spared.
                if (source.frames.empty() && source.idle == GAP_OCTETS && !top.sys_rst) continue;
                source.drive(now + (fraction + source.until_edge) / FINE);
                pulse(source.clk);
            }
            source.until_edge -= period;
        }
        now += (fraction + period) / FINE;
        fraction = (fraction + period) % FINE;
        top.pps = pulsing && now % PULSE_NS < 1000;
        uart.tick(top.uart_in, top.uart_out || top.sys_rst);
        for (Sink& sink : sinks) sink.sample(now);
        pulse(top.sys_clk);
    }

    bool obey(const std::string& command, std::istream& in, std::vector<uint32_t>& words) {
        if (command == "time") {
            now = next<uint64_t>(in);
        } else if (command == "drift") {
            period = CYCLE - 8 * next<int64_t>(in);
        } else if (command == "pps") {
            pulsing = next<bool>(in);
        } else if (command == "frame") {
            Source& source = sources[next<int>(in) % 2];
            source.frames.push_back({next<uint64_t>(in), next_octets(in)});
        } else if (command == "send") {
            for (uint8_t octet : next_octets(in)) uart.send(octet);
        } else if (command == "receive") {
            words.swap(uart.received);
        } else {
            return false;
        }
        return true;
    }
};

int main() {
    static Board board;
    return serve(board);
}

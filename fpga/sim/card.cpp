// One port of FoodogCard, or with CORUNDUM of FoodogCorundum, on virtual time.
//
//   read ADDRESS COUNT           AXI-Lite reads
//   write ADDRESS WORD...        AXI-Lite writes
//   time TIME STEP               moves the clock, and says so to the card if STEP is 1
//   pause ADDRESS BITS           holds the clock still until these bits of a register are set
//   frame START STAMP OCTETS     offers a frame from START on, after those before it
//   pace IN OUT                  the cycles in a thousand in which the source and the sink are ready
//   reset
#include <cstring>
#include <deque>
#include <random>

#include "Vmodel.h"
#include "protocol.h"

#ifdef CORUNDUM
#define AXIL(name) top.s_axil_app_ctrl_##name
#define IN(name) top.s_axis_sync_rx_##name
#define OUT(name) top.m_axis_sync_rx_##name
#else
#define AXIL(name) top.s_axil_##name
#define IN(name) top.s_axis_##name
#define OUT(name) top.m_axis_##name
#endif

using Wide = unsigned __int128;
constexpr uint64_t SECOND = 1000000000;

struct Card {
    struct Frame {
        uint64_t start, stamp;
        Octets octets;
    };

    Vmodel top;
    static constexpr size_t BEAT = sizeof(IN(tdata));
    uint64_t now = 0, left_at = 0;
    bool stepped = false, paused = false;
    std::deque<Frame> waiting;
    size_t offered = 0;
    Octets leaving;
    unsigned pace_in = 1000, pace_out = 1000;
    std::minstd_rand random;

    Card() {
        IN(tvalid) = AXIL(awvalid) = AXIL(wvalid) = AXIL(arvalid) = 0;
#ifndef CORUNDUM
        top.overrun = 0;
#endif
        reset();
    }

    void reset() {
        top.rst = 1;
        for (int i = 0; i < 16; i++) cycle();
        top.rst = 0;
    }

    bool chance(unsigned permille) { return permille == 1000 || random() % 1000 < permille; }

#ifdef CORUNDUM
    static Wide time_of_day(uint64_t time) { return Wide{time / SECOND} << 48 | (time % SECOND) << 16; }

    void drive_clock() {
        const Wide time = time_of_day(now);
        std::memcpy(top.ptp_sync_ts_tod.data(), &time, 12);
        top.ptp_sync_ts_tod_step = stepped;
        top.ptp_sync_locked = 1;
    }

    void drive_stamp(uint64_t stamp) {
        const Wide user = time_of_day(stamp) << 1;
        std::memcpy(IN(tuser).data(), &user, sizeof user);
    }

    void report() {
        Wide user;
        std::memcpy(&user, OUT(tuser).data(), sizeof user);
        report_frame(0, left_at, uint64_t(user >> 49) * SECOND + uint32_t(user >> 17), 0, leaving);
    }
#else
    void drive_clock() {
        top.now = now;
        top.stepped = stepped;
        top.locked = 1;
    }

    void drive_stamp(uint64_t stamp) { IN(tuser) = top.s_stamp = stamp; }

    void report() { report_frame(0, left_at, OUT(tuser), OUT(tdest), leaving); }
#endif

    void offer() {
        const Frame& frame = waiting.front();
        const size_t count = std::min(BEAT, frame.octets.size() - offered);
        std::memcpy(static_cast<void*>(&IN(tdata)), &frame.octets[offered], count);
        IN(tkeep) = ~uint64_t{0} >> (64 - count);
        offered += count;
        IN(tlast) = offered == frame.octets.size();
        IN(tvalid) = 1;
        drive_stamp(frame.stamp);
        if (IN(tlast)) {
            waiting.pop_front();
            offered = 0;
        }
    }

    void collect() {
        if (leaving.empty()) left_at = now;
        const auto* data = reinterpret_cast<const uint8_t*>(&OUT(tdata));
        leaving.insert(leaving.end(), data, data + __builtin_popcountll(OUT(tkeep)));
        if (OUT(tlast)) {
            report();
            leaving.clear();
        }
    }

    void cycle() {
        if (!IN(tvalid) && !waiting.empty() && (offered > 0 || waiting.front().start <= now) && chance(pace_in)) offer();
        OUT(tready) = chance(pace_out);
        drive_clock();
        top.clk = 0;
        top.eval();
        const bool taken = IN(tready), address_taken = AXIL(awready), read_taken = AXIL(arready);
        if (OUT(tvalid) && OUT(tready) && !top.rst) collect();
        top.clk = 1;
        top.eval();
        if (taken) IN(tvalid) = 0;
        if (address_taken) AXIL(awvalid) = AXIL(wvalid) = 0;
        if (read_taken) AXIL(arvalid) = 0;
        if (!paused) now += CLOCK_NS;
        stepped = false;
    }

    void await(const uint8_t& signal) {
        AXIL(bready) = AXIL(rready) = 1;
        for (int cycles = 0; !signal; cycles++) {
            if (cycles == 1000000) std::exit(3);
            cycle();
        }
        cycle();
    }

    uint32_t read(uint32_t address) {
        AXIL(araddr) = address;
        AXIL(arvalid) = 1;
        await(AXIL(rvalid));
        return AXIL(rdata);
    }

    bool obey(const std::string& command, std::istream& in, std::vector<uint32_t>& words) {
        if (command == "read") {
            const auto address = next<uint32_t>(in), count = next<uint32_t>(in);
            while (words.size() < count) words.push_back(read(address + 4 * words.size()));
        } else if (command == "pause") {
            const auto address = next<uint32_t>(in), bits = next<uint32_t>(in);
            paused = true;
            // A jump takes some cycles to show.
            for (int i = 0; i < 12; i++) cycle();
            for (int reads = 0; (read(address) & bits) != bits; reads++)
                if (reads == 1000000) std::exit(3);
            paused = false;
        } else if (command == "write") {
            for (uint32_t address = next<uint32_t>(in), word; in >> word; address += 4) {
                AXIL(awaddr) = address;
                AXIL(wdata) = word;
                AXIL(awvalid) = AXIL(wvalid) = 1;
                await(AXIL(bvalid));
            }
        } else if (command == "time") {
            now = next<uint64_t>(in);
            stepped = next<bool>(in);
        } else if (command == "frame") {
            waiting.push_back({next<uint64_t>(in), next<uint64_t>(in), next_octets(in)});
        } else if (command == "pace") {
            pace_in = next<unsigned>(in);
            pace_out = next<unsigned>(in);
        } else if (command == "reset") {
            reset();
        } else {
            return false;
        }
        return true;
    }
};

int main() {
    // Registers and RAMs start at random, so that nothing can lean on their being zero.
    Verilated::randReset(2);
    Verilated::randSeed(1);
    static Card card;
    return serve(card);
}

// Stream identification (IEEE 802.1CB, 6.4 and 6.5): by destination or source address, in one VLAN
// or in any. That makes four keys for each frame, which LANES lookups share out.
module StreamIdentify
  import foodog_registers::*, foodog_types::*;
#(
    parameter int GATE_BITS = 9,
    parameter int LANES     = 1
) (
    input logic clk,
    input logic rst,

    // `in.gated` says whether to look for a stream at all, and `in.bank` where.
    input  logic        in_valid,
    output logic        in_ready,
    /* verilator lint_off UNUSEDSIGNAL */
    input  header_t     header,
    /* verilator lint_on UNUSEDSIGNAL */
    input  descriptor_t in,

    output logic        out_valid,
    output descriptor_t out,

    input  request_t request,
    output reply_t   reply
);

  localparam int TURNS = 4 / LANES, LATENCY = 6;

  typedef struct packed {
    logic                 hit;
    logic [GATE_BITS-1:0] gate;
    logic [GATE_BITS-1:0] rank;
    logic                 keep_queue;
  } match_t;

  logic [1:0] turn;
  logic looking;
  logic [LATENCY:0] ends;
  descriptor_t [LATENCY:0] descriptors;
  match_t [LANES-1:0] found;
  match_t earlier, best;
  /* verilator lint_off UNUSEDSIGNAL */
  reply_t [LANES-1:0] replies;  // The lanes hold the same tables, and work in step.
  /* verilator lint_on UNUSEDSIGNAL */

  // No bridge relays 01:80:c2:00:00:01 to :0f. They are the host's, whatever the tables say.
  wire link_local = header.destination[47:4] == 44'h0180_c200_000 && header.destination[3:0] != 0;

  assign in_ready = turn == 2'(TURNS - 1);
  assign reply = replies[0];

  for (genvar lane = 0; lane < LANES; lane++) begin : g_lane
    wire [1:0] shape = 2'(LANES * turn + lane);
    logic [63:0] key;

    always_ff @(posedge clk) begin
      key[KEY_MAC_AT+:48] <= shape[1] ? header.source : header.destination;
      key[KEY_VID_AT+:12] <= shape[0] ? header.vid : '0;
      key[KEY_TAGGED_AT] <= shape[0] && header.has_tag;
      key[KEY_BY_VLAN_AT] <= shape[0];
      key[KEY_BY_SOURCE_AT] <= shape[1];
      key[KEY_USED_AT] <= 1'b1;
    end

    KeyLookup #(GATE_BITS) lookup (
        .valid(looking),
        .bank(descriptors[0].bank),
        .hit(found[lane].hit),
        .gate(found[lane].gate),
        .rank(found[lane].rank),
        .keep_queue(found[lane].keep_queue),
        .reply(replies[lane]),
        .*
    );
  end

  always_comb begin
    best = earlier;
    for (int lane = 0; lane < LANES; lane++)
      if (found[lane].hit && (!best.hit || found[lane].rank < best.rank)) best = found[lane];
  end

  always_ff @(posedge clk) begin
    if (in_valid) turn <= in_ready ? '0 : turn + 1'b1;
    looking <= in_valid;
    ends <= {ends[LATENCY-1:0], in_valid && in_ready};
    descriptors <= {descriptors[LATENCY-1:0], in};
    descriptors[0].gated <= in.gated && !link_local;

    earlier <= best;
    if (ends[LATENCY]) earlier.hit <= 1'b0;
    {out_valid, out} <= {ends[LATENCY], descriptors[LATENCY]};
    out.gated <= descriptors[LATENCY].gated && best.hit;
    out.stream <= 14'(best.gate);
    out.keep_queue <= best.keep_queue;

    if (rst) {turn, ends, earlier.hit, out_valid} <= '0;
  end

endmodule

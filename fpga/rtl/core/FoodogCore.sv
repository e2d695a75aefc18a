// The policing core of one port.
//
//   elapsed -> GateUpdate (one a period) <-> GateUpdateControl <- PeriodGcl, TimeCount
//                                                   |
//                                               StreamGcl
//                                                   |
//                                  descriptor -> PolicingEnforce -> descriptor
//
// A descriptor sees an edge six cycles after `elapsed` reaches it, unless the edge waits for others.
module FoodogCore
  import foodog_registers::*, foodog_types::*;
#(
    parameter int STREAMS    = 500,
    parameter int PERIODS    = 8,
    parameter int ENTRY_BITS = 27
) (
    input logic clk,

    // Ticks since the tables started, signed.
    input  logic [       60:0] elapsed,
    // From the next cycle on `elapsed` counts from 0, for the tables in `bank`. Also the reset.
    input  logic               restart,
    input  logic               bank,
    input  logic [PERIODS-1:0] periods_used,
    // `elapsed` has jumped anywhere, or forward by less than half a second.
    input  logic               step,
    input  logic               skip,
    // The gates have caught up since.
    output logic               settled,

    input  logic        in_valid,
    input  descriptor_t in,
    output logic        out_valid,
    output descriptor_t out,

    input  request_t request,
    output reply_t   reply
);

  localparam int GATE_BITS = gate_bits(STREAMS, PERIODS), PB = index_bits(PERIODS);

  logic [PERIODS-1:0] wanted, grant, finish, at_first, at_zero, seeking, behind;
  logic [PB-1:0] fetch_period, decode_period;
  logic [GATE_BITS:0] first, last, index;
  logic [GATE_BITS-1:0] first_gate, gate_mask, edge_gate;
  logic [ENTRY_BITS-1:0] entry;
  due_t next_due, start;
  logic [2:0] gate_queue;
  logic moved, wrapped, fetching, start_ready, take_start, edge_valid, edge_bank, edge_opens, open;
  reply_t time_reply, period_reply, stream_reply;

  for (genvar p = 0; p < PERIODS; p++) begin : g_period
    GateUpdate gate_update (
        .in_use(periods_used[p]),
        .now(due_t'(elapsed)),
        .request(wanted[p]),
        .grant(grant[p]),
        .finish(finish[p]),
        .at_first(at_first[p]),
        .at_zero(at_zero[p]),
        .seeking(seeking[p]),
        .behind(behind[p]),
        .*
    );
  end

  TimeCount #(PERIODS) time_count (
      .asked(decode_period),
      .ready(start_ready),
      .take (take_start),
      .reply(time_reply),
      .*
  );

  PeriodGcl #(PERIODS, GATE_BITS, ENTRY_BITS) period_gcl (
      .read  (fetching),
      .period(fetch_period),
      .reply (period_reply),
      .*
  );

  GateUpdateControl #(PERIODS, GATE_BITS, ENTRY_BITS) control (
      .cancel (restart || step),
      .request(wanted),
      .*
  );

  StreamGcl #(GATE_BITS) stream_gcl (
      .read (in_valid),
      .bank (in.bank),
      .gate (in.stream[GATE_BITS-1:0]),
      .reply(stream_reply),
      .*
  );

  PolicingEnforce enforce (.*);

  always_ff @(posedge clk) begin
    settled <= !(|behind || step || skip);
    reply.done <= time_reply.done || period_reply.done || stream_reply.done;
    if (request.region == 3'(REGION_STREAM_GCL)) reply.data <= stream_reply.data;
    else if (request.region == 3'(REGION_PERIODS) && !request.word[2]) reply.data <= time_reply.data;
    else reply.data <= period_reply.data;
  end

endmodule

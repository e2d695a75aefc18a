// The first half of the proof: the core answers every descriptor, in order, and one whose gate is closed
// comes out marked for discard.
//
// The solver chooses every input in every cycle, any edges, and one gate to watch. This module keeps its
// own record of that gate, from the edges and the host's writes. When edges come is for the benches.
module ClosedGateDiscards
  import foodog_registers::*, foodog_types::*;
(
    input logic        clk,
    input logic [60:0] elapsed,
    input logic        restart,
    input logic        bank,
    input logic [ 7:0] periods_used,
    input logic        step,
    input logic        skip,
    input logic        in_valid,
    input descriptor_t in,
    input request_t    request,
    input logic [ 5:0] pick,

    output logic violated
);

  logic out_valid;
  descriptor_t out;

  FoodogCore #(.STREAMS(20)) core (.settled(), .reply(), .*);

  logic [1:0] age = 0, asked = 0, must_discard = 0;
  logic [5:0] gate;
  logic closed = 0;

  always_ff @(posedge clk) begin
    if (age != 2) age <= age + 1'b1;
    if (age == 0) gate <= pick;
    else if (core.edge_valid && {core.edge_bank, core.edge_gate} == gate) closed <= !core.edge_opens;
    else if (core.stream_gcl.host_writes && {request.bank, request.word[4:0]} == gate)
      closed <= !request.data[GATE_OPEN_AT];
    asked <= {asked[0], in_valid};
    must_discard <= {must_discard[0], in_valid && in.gated && closed && {in.bank, in.stream[4:0]} == gate};
  end

  assign violated = age == 2 && (out_valid != asked[1] || must_discard[1] && !out.discard);

endmodule

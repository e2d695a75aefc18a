// Counts the frames that each gate passes and drops, one a cycle.
module GateCounters
  import foodog_registers::*, foodog_types::*;
#(
    parameter int GATE_BITS = 9
) (
    input logic clk,

    input logic                 count,
    input logic                 bank,
    input logic [GATE_BITS-1:0] gate,
    input logic                 dropped,

    /* verilator lint_off UNUSEDSIGNAL */
    input  request_t request,
    /* verilator lint_on UNUSEDSIGNAL */
    output reply_t   reply
);

  // The index is the stage. A sum is written in stage 3, too late for the three reads after its own.
  logic [3:1] valids, host;
  logic [2:1] clears;
  logic [4:1][GATE_BITS+1:0] addresses;
  logic [5:3][31:0] sums;
  logic [5:3] same;
  logic [31:0] fetched, stored;
  logic written;

  wire addressed = request.valid && request.region == 3'(REGION_COUNTS) && !count;
  wire [GATE_BITS+1:0] address = count ? {bank, gate, dropped} : {request.bank, request.word[GATE_BITS:0]};
  wire [31:0] latest = same[3] ? sums[3] : same[4] ? sums[4] : same[5] ? sums[5] : stored;

  FoodogRam #(32, GATE_BITS + 2) ram (
      .clk,
      .write(valids[3]),
      .write_address(addresses[3]),
      .write_data(sums[3]),
      .read(1'b1),
      .read_address(address),
      .read_data(fetched)
  );

  always_ff @(posedge clk) begin
    {written, valids} <= {valids, count || addressed};
    host <= {host[2:1], addressed};
    clears <= {clears[1], addressed && request.write};
    addresses <= {addresses[3:1], address};
    stored <= fetched;
    same[3] <= valids[2] && addresses[2] == addresses[1];
    same[4] <= valids[3] && addresses[3] == addresses[1];
    same[5] <= written && addresses[4] == addresses[1];
    sums <= {sums[4:3], clears[2] ? 32'd0 : latest + 32'(!host[2])};
  end

  assign reply = '{done: host[3], data: sums[3]};

endmodule

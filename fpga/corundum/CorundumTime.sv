// Turns Corundum's time of day, and stamps near it, into nanoseconds.
//
// A time of day is {seconds[47:0], 2'b0, ns[29:0], fraction[15:0]}. One multiplier serves for all:
// a stamp that is not from this second or one beside it is given as 0, and its frame is not judged.
module CorundumTime #(
    parameter int STAMPS = 1
) (
    input logic clk,

    /* verilator lint_off UNUSEDSIGNAL */
    input  logic [95:0] tod,
    /* verilator lint_on UNUSEDSIGNAL */
    input  logic        tod_step,
    // Four cycles later.
    output logic [63:0] now,
    output logic        stepped,

    /* verilator lint_off UNUSEDSIGNAL */
    input  logic [STAMPS-1:0][95:0] tod_stamps,
    /* verilator lint_on UNUSEDSIGNAL */
    output logic [STAMPS-1:0][63:0] stamps
);

  localparam logic [63:0] SECOND = 1_000_000_000;

  // The index is the stage. 34 bits of seconds last until the year 2514.
  logic [3:1][33:0] seconds;
  logic [3:1][29:0] ns;
  logic [3:1] steps;
  logic [63:0] low_product, high_product, product;
  logic [2:0][33:0] near_seconds;
  logic [2:0][63:0] near_starts;

  always_ff @(posedge clk) begin
    seconds <= {seconds[2:1], tod[48+:34]};
    ns <= {ns[2:1], tod[16+:30]};
    {stepped, steps} <= {steps, tod_step};
    low_product <= 64'(seconds[1][16:0]) * SECOND;
    high_product <= 64'(seconds[1][33:17]) * SECOND;
    product <= low_product + (high_product << 17);
    now <= product + 64'(ns[3]);
    near_seconds <= {seconds[3] + 1'b1, seconds[3], seconds[3] - 1'b1};
    near_starts <= {product + SECOND, product, product - SECOND};
  end

  always_comb begin
    stamps = '0;
    for (int s = 0; s < STAMPS; s++)
      for (int near = 0; near < 3; near++)
        if (tod_stamps[s][48+:34] == near_seconds[near]) stamps[s] = near_starts[near] + 64'(tod_stamps[s][16+:30]);
  end

endmodule

// Gives the core its time, tells it of jumps, and changes banks at the stated time.
//
// The core runs LAG_NS behind the clock, so that a frame's descriptor finds its gate as it was when
// the frame arrived.
module TableSwitch
  import foodog_registers::*;
#(
    parameter int LAG_NS = 0
) (
    input logic        clk,
    input logic        rst,
    input logic [63:0] now,
    input logic        stepped,

    input logic        armed,
    input logic [63:0] next_start,

    // `now` of two cycles before, and whether it jumped.
    output logic [63:0] checked_now,
    output logic        jumped,

    output logic [60:0] elapsed,
    output logic        restart,
    output logic        step,
    output logic        skip
);

  // A move of 32 ns in a cycle is a jump. Up to 134 ms forward, the lists are simply walked.
  localparam int JUMP_SHIFT = 5, WALK_SHIFT = 27;

  logic [63:0] previous, origin, next_origin;
  /* verilator lint_off UNUSEDSIGNAL */
  logic [63:0] change;
  /* verilator lint_on UNUSEDSIGNAL */
  logic due, was_stepped, leapt, restarted;

  always_ff @(posedge clk) begin
    {checked_now, previous} <= {previous, now};
    change <= now - previous;
    was_stepped <= stepped;
    leapt <= was_stepped || change[63:WALK_SHIFT] != 0;
    jumped <= was_stepped || change[63:JUMP_SHIFT] != 0;

    next_origin <= next_start + 64'(LAG_NS);
    due <= armed && now >= next_origin;
    restart <= rst || due && armed && !restart;
    restarted <= restart;
    if (due && armed) origin <= next_origin;
    elapsed <= 61'((checked_now - origin) >> TICK_SHIFT);

    // Tables that start late are in the middle of their cycles, as after a step.
    step <= leapt || restarted && elapsed[60:JUMP_SHIFT-TICK_SHIFT] != 0;
    skip <= jumped;
  end

endmodule

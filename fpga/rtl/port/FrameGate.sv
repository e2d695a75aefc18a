// Keeps each frame until its verdict comes, and then sends it on or drops it whole.
module FrameGate #(
    parameter int BEAT_BITS  = 8,
    parameter int DEPTH_BITS = 8,
    parameter int FRAME_BITS = 4
) (
    input logic clk,
    input logic rst,

    input  logic                 push,
    input  logic                 first,
    input  logic                 last,
    input  logic [BEAT_BITS-1:0] beat,
    output logic                 room_for_beat,
    output logic                 room_for_frame,
    output logic                 half_full,

    // One for each frame, in order.
    input logic       verdict_valid,
    input logic       verdict_discard,
    input logic [2:0] verdict_queue,

    output logic                 out_valid,
    input  logic                 out_ready,
    output logic                 out_last,
    output logic [BEAT_BITS-1:0] out_beat,
    output logic [          2:0] out_queue
);

  logic [DEPTH_BITS:0] beats_held;
  logic [FRAME_BITS:0] frames_held, unused_level;
  logic has_beat, has_verdict, discard;

  wire pop = has_beat && has_verdict && (discard || out_ready);
  wire frame_in = push && first, frame_out = pop && out_last;

  FoodogFifo #(BEAT_BITS + 1, DEPTH_BITS) beats (
      .in({last, beat}),
      .level(beats_held),
      .valid(has_beat),
      .ready(pop),
      .out({out_last, out_beat}),
      .*
  );

  FoodogFifo #(4, FRAME_BITS) verdicts (
      .push(verdict_valid),
      .in({verdict_discard, verdict_queue}),
      .level(unused_level),
      .valid(has_verdict),
      .ready(frame_out),
      .out({discard, out_queue}),
      .*
  );

  assign out_valid = has_beat && has_verdict && !discard;
  assign room_for_beat = !beats_held[DEPTH_BITS];
  assign room_for_frame = !frames_held[FRAME_BITS];
  assign half_full = beats_held[DEPTH_BITS-:2] != 0;

  always_ff @(posedge clk) begin
    if (frame_in != frame_out) frames_held <= frame_in ? frames_held + 1'b1 : frames_held - 1'b1;
    if (rst) frames_held <= '0;
  end

endmodule

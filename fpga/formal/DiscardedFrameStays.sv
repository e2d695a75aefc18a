// The second half of the proof: no beat of a frame leaves unless that frame's verdict has come and lets it.
//
// The solver chooses frames, back-pressure, verdicts and their timing, and one frame to watch. A verdict
// comes for each frame in turn, once the frame has begun.
module DiscardedFrameStays (
    input logic clk,
    input logic offer,
    input logic last,
    input logic mark,
    input logic judge,
    input logic verdict_discard,
    input logic out_ready,

    output logic violated
);

  logic rst = 1, in_frame = 0, marking = 0, was_marked = 0, may_leave = 0;
  // A bit for each frame that waits for its verdict, oldest lowest; and which of them is watched.
  logic [1:0] waiting = 0, watched = 0;
  logic room_for_beat, room_for_frame, out_valid, out_beat;

  wire first = !in_frame;
  wire push = !rst && offer && room_for_beat && (in_frame || room_for_frame);
  wire beat = in_frame ? marking : mark && !was_marked;
  wire verdict_valid = judge && waiting[0];
  wire [1:0] still_waiting = waiting >> verdict_valid;
  wire [1:0] newcomer = push && first ? still_waiting + 1'b1 : '0;

  FrameGate #(1, 1, 1) frame_gate (.verdict_queue('0), .half_full(), .out_last(), .out_queue(), .*);

  always_ff @(posedge clk) begin
    rst <= 1'b0;
    if (push) {in_frame, marking, was_marked} <= {!last, beat, was_marked || beat};
    waiting <= still_waiting | newcomer;
    watched <= watched >> verdict_valid | (beat ? newcomer : '0);
    if (verdict_valid && watched[0]) may_leave <= !verdict_discard;
  end

  assign violated = !rst && out_valid && out_beat && !may_leave;

endmodule

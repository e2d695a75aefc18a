// One direction of a link: identifies each frame, judges it by its arrival, and passes or drops it.
//
//   beats -+-> FrameGate ----------------------------------------------------> beats
//          '-> HeaderParser -> StreamIdentify -> hold -> FoodogCore -^
//
// Every frame is judged HOLD_NS after its stamp, so the delay is constant while the output is ready.
// The hold must cover the way from the stamp to here, the header's beats, and 18 cycles more.
module FoodogPort
  import foodog_registers::*, foodog_types::*;
#(
    parameter int STREAMS    = 500,
    parameter int PERIODS    = 8,
    parameter int ENTRY_BITS = 27,
    parameter int DATA_BITS  = 8,
    parameter int USER_BITS  = 1,
    parameter int CLOCK_NS   = 8,
    parameter int HOLD_NS    = 300,
    // The port holds 2 to these powers beats and frames.
    parameter int DEPTH_BITS = 9,
    parameter int FRAME_BITS = 4
) (
    input logic        clk,
    input logic        rst,
    input logic [63:0] now,
    input logic        stepped,

    input  logic                   s_axis_tvalid,
    output logic                   s_axis_tready,
    input  logic [  DATA_BITS-1:0] s_axis_tdata,
    input  logic [DATA_BITS/8-1:0] s_axis_tkeep,
    input  logic                   s_axis_tlast,
    input  logic [  USER_BITS-1:0] s_axis_tuser,
    // The arrival time, with the first beat.
    input  logic [           63:0] s_stamp,
    // For a source that cannot wait: it should start no frame, and it has dropped one.
    output logic                   crowded,
    input  logic                   overrun,

    output logic                   m_axis_tvalid,
    input  logic                   m_axis_tready,
    output logic [  DATA_BITS-1:0] m_axis_tdata,
    output logic [DATA_BITS/8-1:0] m_axis_tkeep,
    output logic                   m_axis_tlast,
    output logic [  USER_BITS-1:0] m_axis_tuser,
    // The queue.
    output logic [            2:0] m_axis_tdest,

    input  request_t request,
    output reply_t   reply
);

  localparam int GATE_BITS = gate_bits(STREAMS, PERIODS);
  // A bus that carries a whole frame in under four beats needs its four keys looked up at once.
  localparam int LANES = DATA_BITS > 128 ? 4 : 1;
  localparam int CORE_CYCLES = 6;
  // A descriptor carries the low bits of its deadline, which tell apart times this near to now.
  localparam int NEAR_BITS = 14, DEADLINE_BITS = NEAR_BITS + 4;

  logic [63:0] next_start;
  /* verilator lint_off UNUSEDSIGNAL */
  logic [63:0] checked_now;
  descriptor_t judged;
  /* verilator lint_on UNUSEDSIGNAL */
  logic [60:0] elapsed;
  logic [1:0][23:0] priority_maps;
  logic [PERIODS-1:0] periods_used;
  logic policing, armed, bank, jumped, restart, step, skip, settled;
  logic at_start, parser_free, header_valid, header_ready, room_for_beat, room_for_frame;
  logic identified_valid, held_valid, due_valid, judged_valid;
  descriptor_t blank, identified, held, due;
  header_t header;
  request_t table_request;
  reply_t register_reply, identify_reply, core_reply, counter_reply;

  // Frames in
  assign s_axis_tready = room_for_beat && (!at_start || parser_free && room_for_frame);
  wire beat = s_axis_tvalid && s_axis_tready;

  HeaderParser #(DATA_BITS) parser (
      .data (s_axis_tdata),
      .keep (s_axis_tkeep),
      .last (s_axis_tlast),
      .stamp(s_stamp),
      .free (parser_free),
      .valid(header_valid),
      .ready(header_ready),
      .*
  );

  // The stamp picks the bank, so a frame meets one set of tables from here to its verdict.
  wire takes_next = armed && header.stamp >= next_start;
  wire [63:NEAR_BITS] age = now[63:NEAR_BITS] - header.stamp[63:NEAR_BITS];

  always_comb begin
    blank = '0;
    blank.bank = bank ^ takes_next;
    blank.gated = (policing || takes_next) && !header.malformed;
    blank.discard = header.malformed;
    blank.queue_id = takes_next ? priority_maps[!bank][3*header.pcp+:3] : priority_maps[bank][3*header.pcp+:3];
    blank.unsure = age >> 1 != 0 && age != '1;
    blank.other[DEADLINE_BITS-1:0] = header.stamp[DEADLINE_BITS-1:0] + DEADLINE_BITS'(HOLD_NS);
  end

  StreamIdentify #(GATE_BITS, LANES) identify (
      .in_valid(header_valid),
      .in_ready(header_ready),
      .in(blank),
      .out_valid(identified_valid),
      .out(identified),
      .request(table_request),
      .reply(identify_reply),
      .*
  );

  // The hold. When the clock jumps, the frames that were stamped before it are let out unjudged.
  logic [FRAME_BITS:0] unused_level;
  logic [$clog2(2**FRAME_BITS+40):0] flush_cycles;
  wire flushing = jumped || flush_cycles != 0;
  wire [DEADLINE_BITS-1:0] overdue = checked_now[DEADLINE_BITS-1:0] - held.other[DEADLINE_BITS-1:0];
  wire let_out = !overdue[DEADLINE_BITS-1] || held.unsure || flushing;

  FoodogFifo #($bits(descriptor_t), FRAME_BITS) hold (
      .push(identified_valid),
      .in(identified),
      .level(unused_level),
      .valid(held_valid),
      .ready(let_out),
      .out(held),
      .*
  );

  always_ff @(posedge clk) begin
    if (flush_cycles != 0) flush_cycles <= flush_cycles - 1'b1;
    if (jumped) flush_cycles <= $bits(flush_cycles)'(2 ** FRAME_BITS + 40);
    {due_valid, due} <= {held_valid && let_out, held};
    due.unsure <= held.unsure || flushing || overdue >= DEADLINE_BITS'(SLACK_NS);
    if (rst) {flush_cycles, due_valid} <= '0;
  end

  TableSwitch #(HOLD_NS - CORE_CYCLES * CLOCK_NS) table_switch (.*);

  FoodogCore #(STREAMS, PERIODS, ENTRY_BITS) core (
      .in_valid(due_valid),
      .in(due),
      .out_valid(judged_valid),
      .out(judged),
      .request(table_request),
      .reply(core_reply),
      .*
  );

  // Frames out
  FrameGate #(USER_BITS + DATA_BITS / 8 + DATA_BITS, DEPTH_BITS, FRAME_BITS) frame_gate (
      .push(beat),
      .first(at_start),
      .last(s_axis_tlast),
      .beat({s_axis_tuser, s_axis_tkeep, s_axis_tdata}),
      .half_full(crowded),
      .verdict_valid(judged_valid),
      .verdict_discard(judged.discard),
      .verdict_queue(judged.queue_id),
      .out_valid(m_axis_tvalid),
      .out_ready(m_axis_tready),
      .out_last(m_axis_tlast),
      .out_beat({m_axis_tuser, m_axis_tkeep, m_axis_tdata}),
      .out_queue(m_axis_tdest),
      .*
  );

  // Counters and the host
  wire dropped = judged_valid && judged.discard;

  GateCounters #(GATE_BITS) gate_counters (
      .count(judged_valid && judged.gated && !judged.unsure),
      .bank(judged.bank),
      .gate(judged.stream[GATE_BITS-1:0]),
      .dropped(judged.discard),
      .request(table_request),
      .reply(counter_reply),
      .*
  );

  PortRegisters #(PERIODS) registers (
      .settled(settled && !flushing),
      .events({
        overrun,
        dropped && !judged.gated,
        dropped && judged.unsure,
        dropped && judged.gated && !judged.unsure,
        judged_valid && !judged.discard
      }),
      .reply(register_reply),
      .*
  );

  always_ff @(posedge clk) begin
    // Tables that are in use, or about to be, cannot be written.
    table_request <= request;
    table_request.write <= request.write && !armed && request.bank != bank;

    if (register_reply.done) reply <= register_reply;
    else if (identify_reply.done) reply <= identify_reply;
    else if (counter_reply.done) reply <= counter_reply;
    else reply <= core_reply;
  end

endmodule

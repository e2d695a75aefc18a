// Ports with one clock and one set of registers. Hold `rst` for 16 cycles.
module FoodogCard
  import foodog_registers::*, foodog_types::*;
#(
    parameter int PORTS      = 2,
    parameter int STREAMS    = 500,
    parameter int PERIODS    = 8,
    parameter int ENTRY_BITS = 27,
    parameter int DATA_BITS  = 8,
    parameter int USER_BITS  = 1,
    parameter int CLOCK_NS   = 8,
    parameter int HOLD_NS    = 300,
    parameter int DEPTH_BITS = 9,
    parameter int FRAME_BITS = 4,
    parameter int FEATURES   = 0
) (
    input logic clk,
    input logic rst,

    // The clock in ns. `stepped` comes with the first value after a step.
    input  logic [63:0] now,
    input  logic        stepped,
    input  logic        locked,
    // With FEATURE_PPS.
    input  logic [31:0] pps_error,
    output logic        set_clock,
    output logic [63:0] set_second,
    output logic [29:0] set_ns,

    // As FoodogPort has them.
    input  logic [PORTS-1:0]                  s_axis_tvalid,
    output logic [PORTS-1:0]                  s_axis_tready,
    input  logic [PORTS-1:0][  DATA_BITS-1:0] s_axis_tdata,
    input  logic [PORTS-1:0][DATA_BITS/8-1:0] s_axis_tkeep,
    input  logic [PORTS-1:0]                  s_axis_tlast,
    input  logic [PORTS-1:0][  USER_BITS-1:0] s_axis_tuser,
    input  logic [PORTS-1:0][           63:0] s_stamp,
    output logic [PORTS-1:0]                  crowded,
    input  logic [PORTS-1:0]                  overrun,
    output logic [PORTS-1:0]                  m_axis_tvalid,
    input  logic [PORTS-1:0]                  m_axis_tready,
    output logic [PORTS-1:0][  DATA_BITS-1:0] m_axis_tdata,
    output logic [PORTS-1:0][DATA_BITS/8-1:0] m_axis_tkeep,
    output logic [PORTS-1:0]                  m_axis_tlast,
    output logic [PORTS-1:0][  USER_BITS-1:0] m_axis_tuser,
    output logic [PORTS-1:0][            2:0] m_axis_tdest,

    // Every access succeeds. An address with nothing at it reads 0.
    input  logic [23:0] s_axil_awaddr,
    input  logic        s_axil_awvalid,
    output logic        s_axil_awready,
    input  logic [31:0] s_axil_wdata,
    input  logic        s_axil_wvalid,
    output logic        s_axil_wready,
    output logic        s_axil_bvalid,
    input  logic        s_axil_bready,
    input  logic [23:0] s_axil_araddr,
    input  logic        s_axil_arvalid,
    output logic        s_axil_arready,
    output logic [31:0] s_axil_rdata,
    output logic        s_axil_rvalid,
    input  logic        s_axil_rready
);

  localparam int GATE_BITS = gate_bits(STREAMS, PERIODS);

  if (PORTS > 15 || PERIODS > 32 || GATE_BITS > 12 || ENTRY_BITS < 24 || ENTRY_BITS > 31) begin : g_too_large
    $error("The limits are 15 ports, 32 periods, 4092 streams and periods together, and 24 to 31 ENTRY_BITS");
  end
  if (CLOCK_NS > 8 || HOLD_NS > 16000) begin : g_too_slow
    $error("CLOCK_NS is at most 8, and HOLD_NS at most 16000");
  end

  logic [ADDRESS_BLOCK_BITS-1:0] block;
  logic [31:0] token, steps, upper;
  logic served;
  request_t request;
  reply_t reply, own_reply;
  reply_t [PORTS-1:0] port_replies;

  AxiLiteBridge bridge (.*);

  for (genvar p = 0; p < PORTS; p++) begin : g_port
    request_t own_request;

    always_ff @(posedge clk) begin
      own_request <= request;
      own_request.valid <= request.valid && block == ADDRESS_BLOCK_BITS'(p + 1);
    end

    FoodogPort #(
        STREAMS, PERIODS, ENTRY_BITS, DATA_BITS, USER_BITS, CLOCK_NS, HOLD_NS, DEPTH_BITS, FRAME_BITS
    ) port (
        .s_axis_tvalid(s_axis_tvalid[p]),
        .s_axis_tready(s_axis_tready[p]),
        .s_axis_tdata(s_axis_tdata[p]),
        .s_axis_tkeep(s_axis_tkeep[p]),
        .s_axis_tlast(s_axis_tlast[p]),
        .s_axis_tuser(s_axis_tuser[p]),
        .s_stamp(s_stamp[p]),
        .crowded(crowded[p]),
        .overrun(overrun[p]),
        .m_axis_tvalid(m_axis_tvalid[p]),
        .m_axis_tready(m_axis_tready[p]),
        .m_axis_tdata(m_axis_tdata[p]),
        .m_axis_tkeep(m_axis_tkeep[p]),
        .m_axis_tlast(m_axis_tlast[p]),
        .m_axis_tuser(m_axis_tuser[p]),
        .m_axis_tdest(m_axis_tdest[p]),
        .request(own_request),
        .reply(port_replies[p]),
        .*
    );
  end

  always_comb begin
    reply = own_reply;
    for (int p = 0; p < PORTS; p++) if (port_replies[p].done) reply = port_replies[p];
  end

  wire addressed = request.valid && (block == 0 || 32'(block) > PORTS);
  wire strobe = addressed && !served;

  always_ff @(posedge clk) begin
    served <= addressed;
    own_reply <= '{done: strobe, data: '0};
    set_clock <= 1'b0;
    if (stepped) steps <= steps + 1'b1;

    if (strobe && {block, request.bank, request.region} == 0) begin
      case (32'(request.word))
        CARD_ID: own_reply.data <= MAGIC;
        CARD_VERSION: own_reply.data <= MAJOR << VERSION_MAJOR_AT | MINOR << VERSION_MINOR_AT;
        CARD_PORTS: own_reply.data <= PORTS;
        CARD_STREAMS: own_reply.data <= STREAMS;
        CARD_PERIODS: own_reply.data <= PERIODS;
        CARD_GATE_BITS: own_reply.data <= GATE_BITS;
        CARD_ENTRY_BITS: own_reply.data <= ENTRY_BITS;
        CARD_CLOCK_NS: own_reply.data <= CLOCK_NS;
        CARD_HOLD_NS: own_reply.data <= HOLD_NS;
        CARD_FEATURES: own_reply.data <= FEATURES;
        CARD_TOKEN: {token, own_reply.data} <= {request.write ? request.data : token, token};
        CARD_LOCKED: own_reply.data <= 32'(locked);
        CARD_TIME: {upper, own_reply.data} <= now;
        CARD_TIME + 1: own_reply.data <= upper;
        CARD_STEPS: own_reply.data <= steps;
        CARD_PPS_ERROR: own_reply.data <= pps_error;
        CARD_SET_SECOND: if (request.write) set_second[31:0] <= request.data;
        CARD_SET_SECOND + 1: if (request.write) set_second[63:32] <= request.data;
        CARD_SET_NS: {set_clock, set_ns} <= {request.write, request.data[29:0]};
        default: ;
      endcase
    end

    if (rst) {token, steps} <= '0;
  end

endmodule

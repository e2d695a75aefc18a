// Turns AXI-Lite accesses, one at a time and of whole words, into requests.
module AxiLiteBridge
  import foodog_registers::*, foodog_types::*;
(
    input logic clk,
    input logic rst,

    /* verilator lint_off UNUSEDSIGNAL */
    input  logic [23:0] s_axil_awaddr,
    input  logic [23:0] s_axil_araddr,
    /* verilator lint_on UNUSEDSIGNAL */
    input  logic        s_axil_awvalid,
    output logic        s_axil_awready,
    input  logic [31:0] s_axil_wdata,
    input  logic        s_axil_wvalid,
    output logic        s_axil_wready,
    output logic        s_axil_bvalid,
    input  logic        s_axil_bready,
    input  logic        s_axil_arvalid,
    output logic        s_axil_arready,
    output logic [31:0] s_axil_rdata,
    output logic        s_axil_rvalid,
    input  logic        s_axil_rready,

    output logic [ADDRESS_BLOCK_BITS-1:0] block,
    output request_t                      request,
    input  reply_t                        reply
);

  // Longer than any reply takes.
  localparam logic [3:0] PAUSE_CYCLES = 12;

  logic [3:0] pause;

  wire idle = !request.valid && !s_axil_bvalid && !s_axil_rvalid && pause == 0;
  wire writing = s_axil_awvalid && s_axil_wvalid;
  wire [23:2] address = writing ? s_axil_awaddr[23:2] : s_axil_araddr[23:2];

  assign s_axil_wready = s_axil_awready;

  always_ff @(posedge clk) begin
    {s_axil_awready, s_axil_arready} <= '0;
    if (s_axil_bready) s_axil_bvalid <= 1'b0;
    if (s_axil_rready) s_axil_rvalid <= 1'b0;
    if (pause != 0) pause <= pause - 1'b1;

    if (idle && (writing || s_axil_arvalid)) begin
      {s_axil_awready, s_axil_arready} <= {writing, !writing};
      block <= address[ADDRESS_BLOCK_AT+:ADDRESS_BLOCK_BITS];
      request <= '{
          valid: 1'b1,
          write: writing,
          bank: address[ADDRESS_BANK_AT],
          region: address[ADDRESS_REGION_AT+:ADDRESS_REGION_BITS],
          word: address[ADDRESS_WORD_AT+:ADDRESS_WORD_BITS],
          data: s_axil_wdata
      };
    end

    if (request.valid && reply.done) begin
      request.valid <= 1'b0;
      {s_axil_bvalid, s_axil_rvalid} <= {request.write, !request.write};
      s_axil_rdata <= reply.data;
      pause <= PAUSE_CYCLES;
    end

    if (rst) begin
      {request.valid, s_axil_awready, s_axil_arready, s_axil_bvalid, s_axil_rvalid} <= '0;
      pause <= PAUSE_CYCLES;
    end
  end

endmodule

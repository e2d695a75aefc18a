// A card in the middle of a gigabit link: a port for each direction, and a clock steered by PPS.
// Frames come an octet a cycle with their FCS, and cannot be made to wait.
module FoodogInline
  import foodog_registers::*;
#(
    // From a frame's first octet on the wire until it is here.
    parameter int RX_DELAY_NS = 0,
    parameter int FAST_SHIFT  = 0
) (
    input  logic clk,
    input  logic rst,
    input  logic pps,
    output logic locked,

    input  logic [     1:0] rx_valid,
    input  logic [1:0][7:0] rx_data,
    input  logic [     1:0] rx_last,
    output logic [     1:0] tx_valid,
    input  logic [     1:0] tx_ready,
    output logic [1:0][7:0] tx_data,
    output logic [     1:0] tx_last,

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

  // The hold ends in the middle of a cycle, so that steering the clock never changes the delay.
  localparam int HOLD_NS = RX_DELAY_NS + 8 * 36 - 4;

  logic [63:0] now, stamp, set_second;
  logic [31:0] pps_error;
  logic [29:0] set_ns;
  logic [1:0] ready, crowded, in_frame, refusing, overrun;
  logic stepped, set_clock;

  PpsClock #(FAST_SHIFT) clock (.*);

  // A port that is less than half full takes a whole frame, since it empties as fast as it fills.
  wire [1:0] refused = in_frame & refusing | ~in_frame & (crowded | ~ready);

  always_ff @(posedge clk) begin
    stamp <= now + 64'd8 - 64'(RX_DELAY_NS);
    in_frame <= rx_valid & ~rx_last | ~rx_valid & in_frame;
    refusing <= refused;
    overrun <= rx_valid & ~in_frame & refused;
    if (rst) in_frame <= '0;
  end

  /* verilator lint_off PINCONNECTEMPTY */
  FoodogCard #(
      .HOLD_NS (HOLD_NS),
      .FEATURES(1 << FEATURE_INLINE_AT | 1 << FEATURE_PPS_AT)
  ) card (
      .s_axis_tvalid(rx_valid & ~refused),
      .s_axis_tready(ready),
      .s_axis_tdata(rx_data),
      .s_axis_tkeep('1),
      .s_axis_tlast(rx_last),
      .s_axis_tuser('0),
      .s_stamp({2{stamp}}),
      .m_axis_tvalid(tx_valid),
      .m_axis_tready(tx_ready),
      .m_axis_tdata(tx_data),
      .m_axis_tkeep(),
      .m_axis_tlast(tx_last),
      .m_axis_tuser(),
      .m_axis_tdest(),
      .*
  );
  /* verilator lint_on PINCONNECTEMPTY */

endmodule

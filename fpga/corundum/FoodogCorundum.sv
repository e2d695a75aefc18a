// foodog for the application block of the Corundum NIC, whose signal names these are. It polices
// what each port receives, by the MAC's stamp. See docs/fpga.md for how to build it in.
module FoodogCorundum #(
    parameter int PORTS     = 1,
    parameter int STREAMS   = 500,
    parameter int PERIODS   = 8,
    parameter int DATA_BITS = 64,
    parameter int CLOCK_NS  = 4,
    // It must cover the time that a frame spends between the MAC's stamp and this block.
    parameter int HOLD_NS   = 2000
) (
    input logic clk,
    input logic rst,

    input logic [95:0] ptp_sync_ts_tod,
    input logic        ptp_sync_ts_tod_step,
    input logic        ptp_sync_locked,

    /* verilator lint_off UNUSEDSIGNAL */
    input  logic [ 2:0] s_axil_app_ctrl_awprot,
    input  logic [ 2:0] s_axil_app_ctrl_arprot,
    input  logic [ 3:0] s_axil_app_ctrl_wstrb,
    /* verilator lint_on UNUSEDSIGNAL */
    input  logic [23:0] s_axil_app_ctrl_awaddr,
    input  logic        s_axil_app_ctrl_awvalid,
    output logic        s_axil_app_ctrl_awready,
    input  logic [31:0] s_axil_app_ctrl_wdata,
    input  logic        s_axil_app_ctrl_wvalid,
    output logic        s_axil_app_ctrl_wready,
    output logic [ 1:0] s_axil_app_ctrl_bresp,
    output logic        s_axil_app_ctrl_bvalid,
    input  logic        s_axil_app_ctrl_bready,
    input  logic [23:0] s_axil_app_ctrl_araddr,
    input  logic        s_axil_app_ctrl_arvalid,
    output logic        s_axil_app_ctrl_arready,
    output logic [31:0] s_axil_app_ctrl_rdata,
    output logic [ 1:0] s_axil_app_ctrl_rresp,
    output logic        s_axil_app_ctrl_rvalid,
    input  logic        s_axil_app_ctrl_rready,

    // tuser is {stamp, bad}, and goes through as it is.
    input  logic [  PORTS*DATA_BITS-1:0] s_axis_sync_rx_tdata,
    input  logic [PORTS*DATA_BITS/8-1:0] s_axis_sync_rx_tkeep,
    input  logic [            PORTS-1:0] s_axis_sync_rx_tvalid,
    output logic [            PORTS-1:0] s_axis_sync_rx_tready,
    input  logic [            PORTS-1:0] s_axis_sync_rx_tlast,
    input  logic [         PORTS*97-1:0] s_axis_sync_rx_tuser,
    output logic [  PORTS*DATA_BITS-1:0] m_axis_sync_rx_tdata,
    output logic [PORTS*DATA_BITS/8-1:0] m_axis_sync_rx_tkeep,
    output logic [            PORTS-1:0] m_axis_sync_rx_tvalid,
    input  logic [            PORTS-1:0] m_axis_sync_rx_tready,
    output logic [            PORTS-1:0] m_axis_sync_rx_tlast,
    output logic [         PORTS*97-1:0] m_axis_sync_rx_tuser
);

  // Room for all that can arrive during the hold.
  localparam int DEPTH_BITS = $clog2(HOLD_NS / CLOCK_NS + 12), BEATS = (60 * 8 + DATA_BITS - 1) / DATA_BITS;
  localparam int FRAME_BITS = DEPTH_BITS - $clog2(BEATS);

  logic [PORTS-1:0][95:0] tod_stamps;
  logic [PORTS-1:0][63:0] stamps;
  logic [63:0] now;
  logic stepped;

  for (genvar p = 0; p < PORTS; p++) begin : g_stamp
    assign tod_stamps[p] = s_axis_sync_rx_tuser[97*p+1+:96];
  end

  assign {s_axil_app_ctrl_bresp, s_axil_app_ctrl_rresp} = '0;

  CorundumTime #(PORTS) corundum_time (
      .tod(ptp_sync_ts_tod),
      .tod_step(ptp_sync_ts_tod_step),
      .*
  );

  /* verilator lint_off PINCONNECTEMPTY */
  FoodogCard #(
      .PORTS(PORTS),
      .STREAMS(STREAMS),
      .PERIODS(PERIODS),
      .DATA_BITS(DATA_BITS),
      .USER_BITS(97),
      .CLOCK_NS(CLOCK_NS),
      .HOLD_NS(HOLD_NS),
      .DEPTH_BITS(DEPTH_BITS),
      .FRAME_BITS(FRAME_BITS)
  ) card (
      .locked(ptp_sync_locked),
      .pps_error('0),
      .set_clock(),
      .set_second(),
      .set_ns(),
      .s_axis_tvalid(s_axis_sync_rx_tvalid),
      .s_axis_tready(s_axis_sync_rx_tready),
      .s_axis_tdata(s_axis_sync_rx_tdata),
      .s_axis_tkeep(s_axis_sync_rx_tkeep),
      .s_axis_tlast(s_axis_sync_rx_tlast),
      .s_axis_tuser(s_axis_sync_rx_tuser),
      .s_stamp(stamps),
      .crowded(),
      .overrun('0),
      .m_axis_tvalid(m_axis_sync_rx_tvalid),
      .m_axis_tready(m_axis_sync_rx_tready),
      .m_axis_tdata(m_axis_sync_rx_tdata),
      .m_axis_tkeep(m_axis_sync_rx_tkeep),
      .m_axis_tlast(m_axis_sync_rx_tlast),
      .m_axis_tuser(m_axis_sync_rx_tuser),
      .m_axis_tdest(),
      .s_axil_awaddr(s_axil_app_ctrl_awaddr),
      .s_axil_awvalid(s_axil_app_ctrl_awvalid),
      .s_axil_awready(s_axil_app_ctrl_awready),
      .s_axil_wdata(s_axil_app_ctrl_wdata),
      .s_axil_wvalid(s_axil_app_ctrl_wvalid),
      .s_axil_wready(s_axil_app_ctrl_wready),
      .s_axil_bvalid(s_axil_app_ctrl_bvalid),
      .s_axil_bready(s_axil_app_ctrl_bready),
      .s_axil_araddr(s_axil_app_ctrl_araddr),
      .s_axil_arvalid(s_axil_app_ctrl_arvalid),
      .s_axil_arready(s_axil_app_ctrl_arready),
      .s_axil_rdata(s_axil_app_ctrl_rdata),
      .s_axil_rvalid(s_axil_app_ctrl_rvalid),
      .s_axil_rready(s_axil_app_ctrl_rready),
      .*
  );
  /* verilator lint_on PINCONNECTEMPTY */

endmodule

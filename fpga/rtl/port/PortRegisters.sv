// A port's REGION_CONTROL: what starts and stops its tables, and its counters.
module PortRegisters
  import foodog_registers::*, foodog_types::*;
#(
    parameter int PERIODS = 8
) (
    input logic clk,
    input logic rst,

    input logic       restart,
    input logic       settled,
    // In the order of the words from PORT_PASSED on.
    input logic [4:0] events,

    output logic                     policing,
    output logic                     armed,
    output logic                     bank,
    output logic [       63:0]       next_start,
    output logic [        1:0][23:0] priority_maps,
    output logic [PERIODS-1:0]       periods_used,

    input  request_t request,
    output reply_t   reply
);

  logic [1:0][PERIODS-1:0] used;
  logic [4:0][63:0] counts;
  logic [4:0] seen;
  logic [31:0] upper;
  logic [31:0] at;  // A bit for each word: the one that is addressed.
  logic addressed, served, was_reset;

  wire strobe = addressed && !served;
  wire writing = strobe && request.write;
  wire spare = !armed && request.bank != bank;

  assign periods_used = used[bank];

  logic [31:0] data, next_upper;

  always_comb begin
    {data, next_upper} = '0;
    if (at[PORT_CONTROL]) begin
      data[CONTROL_POLICING_AT] = policing;
      data[CONTROL_ARMED_AT] = armed;
      data[CONTROL_BANK_AT] = bank;
      data[CONTROL_SETTLED_AT] = settled;
    end
    for (int half = 0; half < 2; half++) data |= at[PORT_START+half] ? next_start[32*half+:32] : '0;
    data |= at[PORT_PRIORITY_MAP] ? 32'(priority_maps[request.bank]) : '0;
    data |= at[PORT_PERIODS_USED] ? 32'(used[request.bank]) : '0;
    for (int i = 0; i < 5; i++) begin
      {next_upper, data} |= at[PORT_PASSED+2*i] ? counts[i] : '0;
      data |= at[PORT_PASSED+2*i+1] ? upper : '0;
    end
  end

  always_ff @(posedge clk) begin
    addressed <= request.valid && (request.region == 3'(REGION_CONTROL) || request.region > 3'(REGION_COUNTS));
    at <= request.region == 3'(REGION_CONTROL) ? 32'd1 << request.word : '0;
    served <= addressed;
    was_reset <= rst;
    reply <= '{done: strobe, data: data};
    if (strobe) upper <= next_upper;

    if (writing && at[PORT_CONTROL]) begin
      policing <= policing && request.data[CONTROL_POLICING_AT];
      armed <= request.data[CONTROL_ARMED_AT];
    end
    for (int half = 0; half < 2; half++)
      if (writing && !armed && at[PORT_START+half]) next_start[32*half+:32] <= request.data;
    if (writing && spare && at[PORT_PRIORITY_MAP]) priority_maps[request.bank] <= request.data[23:0];
    if (writing && spare && at[PORT_PERIODS_USED]) used[request.bank] <= request.data[PERIODS-1:0];

    seen <= events;
    for (int i = 0; i < 5; i++) if (seen[i]) counts[i] <= counts[i] + 1'b1;

    if (restart) {policing, armed, bank} <= {2'b10, !bank};
    if (rst || was_reset) begin
      {policing, armed, bank, next_start, used, counts, seen} <= '0;
      priority_maps <= {2{24'o76543210}};
    end
  end

endmodule

// The Stream-wise GCL: each gate's state and queue, for both banks.
module StreamGcl
  import foodog_registers::*, foodog_types::*;
#(
    parameter int GATE_BITS = 9
) (
    input logic clk,

    input logic                 edge_valid,
    input logic                 edge_bank,
    input logic [GATE_BITS-1:0] edge_gate,
    input logic                 edge_opens,

    // The answer comes a cycle later.
    input  logic                 read,
    input  logic                 bank,
    input  logic [GATE_BITS-1:0] gate,
    output logic                 open,
    output logic [          2:0] gate_queue,

    /* verilator lint_off UNUSEDSIGNAL */
    input  request_t request,
    /* verilator lint_on UNUSEDSIGNAL */
    output reply_t   reply
);

  (* ram_style = "distributed", no_rw_check *) logic states[2**(GATE_BITS+1)];
  (* ram_style = "distributed", no_rw_check *) logic [2:0] queues[2**(GATE_BITS+1)];
  logic done, host_open;

  wire addressed = request.valid && request.region == 3'(REGION_STREAM_GCL);
  wire host_turn = addressed && !edge_valid && !read;
  wire host_writes = host_turn && request.write;
  wire [GATE_BITS:0] host_address = {request.bank, request.word[GATE_BITS-1:0]};
  wire [GATE_BITS:0] state_address = edge_valid ? {edge_bank, edge_gate} : host_address;
  wire [GATE_BITS:0] queue_address = read ? {bank, gate} : host_address;

  // The host reads a state where it is written, which suits the narrowest dual-port LUT RAMs.
  always_ff @(posedge clk) begin
    if (edge_valid || host_writes) states[state_address] <= edge_valid ? edge_opens : request.data[GATE_OPEN_AT];
    if (host_writes) queues[host_address] <= request.data[GATE_QUEUE_AT+:3];
    host_open <= states[state_address];
    open <= states[{bank, gate}];
    gate_queue <= queues[queue_address];
    done <= host_turn;
  end

  assign reply = '{done: done, data: 32'(gate_queue) << GATE_QUEUE_AT | 32'(host_open) << GATE_OPEN_AT};

endmodule

// The Period-wise GCLs: one RAM of entries for all periods and both banks, and where each list lies.
//
// An entry is an edge and the delay, in ticks, until the next entry. From its top bit down:
//
//   0, gate, delay    Opens a gate. `gate` counts from the period's first, lowest bit first, and has
//                     as many bits as GATES_MASK. The more gates, the shorter the gaps between them.
//   1, 0, delay       Closes the period's next gate.
//   1, 1, delay       Only waits.
module PeriodGcl
  import foodog_registers::*, foodog_types::*;
#(
    parameter  int PERIODS    = 8,
    parameter  int GATE_BITS  = 9,
    parameter  int ENTRY_BITS = 27,
    localparam int PB         = index_bits(PERIODS)
) (
    input logic clk,

    // Where the list of `period` lies, at once, and its entry at `index`, a cycle later.
    input  logic                  read,
    input  logic                  bank,
    input  logic [        PB-1:0] period,
    output logic [   GATE_BITS:0] first,
    output logic [   GATE_BITS:0] last,
    output logic [ GATE_BITS-1:0] first_gate,
    output logic [ GATE_BITS-1:0] gate_mask,
    input  logic [   GATE_BITS:0] index,
    output logic [ENTRY_BITS-1:0] entry,

    /* verilator lint_off UNUSEDSIGNAL */
    input  request_t request,
    /* verilator lint_on UNUSEDSIGNAL */
    output reply_t   reply
);

  wire to_entries = request.valid && request.region == 3'(REGION_PERIOD_GCL);
  wire to_lists = request.valid && request.region == 3'(REGION_PERIODS) && request.word[2];
  wire to_gates = request.word[0] == 1'(PERIOD_GATES);
  wire [PB:0] host_period = {request.bank, request.word[3+:PB]};
  wire [GATE_BITS+1:0] host_index = {request.bank, request.word[GATE_BITS:0]};
  wire [PB:0] read_period = read ? {bank, period} : host_period;
  logic host_entry;

  FoodogLutRam #(2 * GATE_BITS + 2, PB + 1) lists (
      .clk,
      .write(to_lists && request.write && !to_gates),
      .write_address(host_period),
      .write_data({request.data[LIST_LAST_AT+:GATE_BITS+1], request.data[LIST_FIRST_AT+:GATE_BITS+1]}),
      .read_address(read_period),
      .read_data({last, first})
  );

  FoodogLutRam #(2 * GATE_BITS, PB + 1) gates (
      .clk,
      .write(to_lists && request.write && to_gates),
      .write_address(host_period),
      .write_data({request.data[GATES_MASK_AT+:GATE_BITS], request.data[GATES_FIRST_AT+:GATE_BITS]}),
      .read_address(read_period),
      .read_data({gate_mask, first_gate})
  );

  FoodogRam #(ENTRY_BITS, GATE_BITS + 2) entries (
      .clk,
      .write(to_entries && request.write),
      .write_address(host_index),
      .write_data(request.data[ENTRY_BITS-1:0]),
      .read(1'b1),
      .read_address(read ? {bank, index} : host_index),
      .read_data(entry)
  );

  always_ff @(posedge clk) host_entry <= to_entries && !read;

  always_comb begin
    reply.done = host_entry || to_lists && !read;
    if (request.region[0] == 1'(REGION_PERIOD_GCL)) reply.data = 32'(entry);
    else if (to_gates) reply.data = 32'(gate_mask) << GATES_MASK_AT | 32'(first_gate) << GATES_FIRST_AT;
    else reply.data = 32'(last) << LIST_LAST_AT | 32'(first) << LIST_FIRST_AT;
  end

endmodule

// GateUpdateControl: serves one GateUpdate a cycle, the lowest first. It fetches the entry that is
// due, writes its edge to the Stream-wise GCL, and works out when the next one is due.
//
// The stages are grant, fetch, decode and apply. With GateUpdate's comparison they make a loop of
// EDGE_CYCLES, which the loader allows for.
module GateUpdateControl
  import foodog_types::*;
#(
    parameter  int PERIODS    = 8,
    parameter  int GATE_BITS  = 9,
    parameter  int ENTRY_BITS = 27,
    localparam int PB         = index_bits(PERIODS)
) (
    input logic clk,
    // The lists start anew. Edges that are under way are still written.
    input logic cancel,
    input logic bank,

    // GateUpdate
    input  logic [PERIODS-1:0] request,
    input  logic [PERIODS-1:0] at_first,
    input  logic [PERIODS-1:0] at_zero,
    input  logic [PERIODS-1:0] seeking,
    output logic [PERIODS-1:0] grant,
    output logic [PERIODS-1:0] finish,
    output logic               moved,
    output logic               wrapped,
    output due_t               next_due,

    // PeriodGcl
    output logic                  fetching,
    output logic [        PB-1:0] fetch_period,
    input  logic [   GATE_BITS:0] first,
    input  logic [   GATE_BITS:0] last,
    input  logic [ GATE_BITS-1:0] first_gate,
    input  logic [ GATE_BITS-1:0] gate_mask,
    output logic [   GATE_BITS:0] index,
    input  logic [ENTRY_BITS-1:0] entry,

    // TimeCount
    output logic [PB-1:0] decode_period,
    input  due_t          start,
    input  logic          start_ready,
    output logic          take_start,

    // StreamGcl
    output logic                 edge_valid,
    output logic                 edge_bank,
    output logic [GATE_BITS-1:0] edge_gate,
    output logic                 edge_opens
);

  typedef struct packed {
    logic                 live;
    logic                 writes;
    logic                 bank;
    logic [PB-1:0]        period;
    logic [GATE_BITS:0]   index;
    logic [GATE_BITS-1:0] closed;  // How many gates have closed in this cycle.
    logic [GATE_BITS-1:0] first_gate;
  } job_t;

  job_t decode, apply;
  logic [GATE_BITS:0] next_index;
  logic [GATE_BITS-1:0] closed, mask, named;
  logic [ENTRY_BITS-3:0] delay;
  due_t due, base;
  logic decode_last, decode_at_zero, opens, closes;

  // Grant
  always_comb begin
    grant = '0;
    for (int p = PERIODS - 1; p >= 0; p--) if (request[p]) grant = PERIODS'(1) << p;
  end

  always_ff @(posedge clk) begin
    fetching <= |request && !cancel;
    fetch_period <= '0;
    for (int p = PERIODS - 1; p >= 0; p--) if (request[p]) fetch_period <= PB'(p);
  end

  // Fetch. A seek goes through the motions of the last entry, and so takes a cycle's start.
  FoodogLutRam #(2 * GATE_BITS + 1, PB) places (
      .clk,
      .write(apply.live && moved),
      .write_address(apply.period),
      .write_data({apply.index + 1'b1, apply.closed + GATE_BITS'(closes)}),
      .read_address(fetch_period),
      .read_data({next_index, closed})
  );

  assign index = at_first[fetch_period] ? first : next_index;

  always_ff @(posedge clk) begin
    decode <= '{
        live: fetching && !cancel,
        writes: fetching && !seeking[fetch_period],
        bank: bank,
        period: fetch_period,
        index: index,
        closed: at_first[fetch_period] ? '0 : closed,
        first_gate: first_gate
    };
    decode_last <= index == last || seeking[fetch_period];
    decode_at_zero <= at_zero[fetch_period];
    mask <= gate_mask;
  end

  // Decode. If the next cycle's start is not ready, the last entry is simply done again.
  FoodogLutRam #($bits(due_t), PB) dues (
      .clk,
      .write(apply.live && moved),
      .write_address(apply.period),
      .write_data(next_due),
      .read_address(decode.period),
      .read_data(due)
  );

  assign decode_period = decode.period;
  assign take_start = decode.live && decode_last && start_ready;

  always_ff @(posedge clk) begin
    apply <= decode;
    apply.live <= decode.live && !cancel;
    for (int p = 0; p < PERIODS; p++) finish[p] <= decode.live && !cancel && decode.period == PB'(p);
    wrapped <= decode_last;
    moved <= !decode_last || start_ready;
    base <= decode_last ? start : due;
    if (decode_at_zero && !decode_last) base <= '0;

    opens  <= !entry[ENTRY_BITS-1];
    closes <= entry[ENTRY_BITS-1-:2] == 2'b10;
    delay  <= entry[ENTRY_BITS-3:0];
    for (int i = 0; i < GATE_BITS; i++) named[i] <= mask[i] && entry[ENTRY_BITS-2-i];
    for (int i = 1; i < GATE_BITS; i++) if (mask[i] && !entry[ENTRY_BITS-1]) delay[ENTRY_BITS-2-i] <= 1'b0;
    if (decode_last) delay <= '0;
  end

  // Apply
  assign next_due = base + due_t'(delay);

  always_ff @(posedge clk) begin
    edge_valid <= apply.writes && (opens || closes);
    edge_bank  <= apply.bank;
    edge_gate  <= apply.first_gate + (opens ? named : apply.closed);
    edge_opens <= opens;
  end

endmodule

// Looks a key up in a perfect hash table, one a cycle. The answer comes LATENCY = 6 cycles later.
//
// The hash picks a bucket, and the bucket's pilot sends each of its keys to a slot of its own.
module KeyLookup
  import foodog_registers::*, foodog_types::*;
#(
    parameter int GATE_BITS = 9
) (
    input logic clk,

    input logic        valid,
    input logic        bank,
    input logic [63:0] key,

    output logic                 hit,
    output logic [GATE_BITS-1:0] gate,
    output logic [GATE_BITS-1:0] rank,
    output logic                 keep_queue,

    /* verilator lint_off UNUSEDSIGNAL */
    input  request_t request,
    /* verilator lint_on UNUSEDSIGNAL */
    output reply_t   reply
);

  localparam int G = GATE_BITS;
  localparam logic [127:0] HASH = 128'(HASH_3) << 96 | 128'(HASH_2) << 64 | 128'(HASH_1) << 32 | 128'(HASH_0);

  // The index is the stage.
  logic [5:1] valids, host;
  logic [3:1] banks;
  logic [5:1][63:0] keys;
  logic [G-1:0] bucket;
  logic [3:1][4*G-1:0] slices;
  logic [G+1:0] fetched_pilot, pilot;
  logic [63:0] fetched_key, slot_key;
  logic [2*G:0] fetched_stream, stream;

  wire to_pilots = request.valid && request.region == 3'(REGION_PILOTS);
  wire to_slots = request.valid && request.region == 3'(REGION_SLOTS);
  wire [G:0] host_bucket = {request.bank, request.word[G-1:0]};
  wire [G:0] host_slot = {request.bank, request.word[2+:G]};
  wire [G-1:0] slot = slices[3][G*pilot[1:0]+:G] ^ pilot[2+:G];
  wire [G:0] slot_address = valids[3] ? {banks[3], slot} : host_slot;

  FoodogRam #(G + 2, G + 1) pilots (
      .clk,
      .write(to_pilots && request.write),
      .write_address(host_bucket),
      .write_data({request.data[PILOT_FLIP_AT+:G], request.data[PILOT_SLICE_AT+:2]}),
      .read(1'b1),
      .read_address(valids[1] ? {banks[1], bucket} : host_bucket),
      .read_data(fetched_pilot)
  );

  for (genvar half = 0; half < 2; half++) begin : g_key
    FoodogRam #(32, G + 1) ram (
        .clk,
        .write(to_slots && request.write && request.word[1:0] == 2'(SLOT_KEY + half)),
        .write_address(host_slot),
        .write_data(request.data),
        .read(1'b1),
        .read_address(slot_address),
        .read_data(fetched_key[32*half+:32])
    );
  end

  FoodogRam #(2 * G + 1, G + 1) streams (
      .clk,
      .write(to_slots && request.write && request.word[1:0] == 2'(SLOT_STREAM)),
      .write_address(host_slot),
      .write_data({
        request.data[STREAM_RANK_AT+:G], request.data[STREAM_KEEP_QUEUE_AT], request.data[STREAM_GATE_AT+:G]
      }),
      .read(1'b1),
      .read_address(slot_address),
      .read_data(fetched_stream)
  );

  always_ff @(posedge clk) begin
    valids <= {valids[4:1], valid};
    banks <= {banks[2:1], bank};
    keys <= {keys[4:1], key};
    for (int i = 0; i < G; i++) bucket[i] <= ^(key & HASH[i+:64]);
    for (int i = 0; i < 4 * G; i++) slices[1][i] <= ^(key & HASH[G+i+:64]);
    slices[3:2] <= slices[2:1];
    pilot <= fetched_pilot;
    {slot_key, stream} <= {fetched_key, fetched_stream};
    hit <= valids[5] && slot_key == keys[5];
    {rank, keep_queue, gate} <= stream;

    // The host's access goes down the pipeline in place of a key.
    host <= {host[4:1], !valid && (to_pilots || to_slots)};
    reply <= '{done: to_pilots ? host[3] : host[5], data: '0};
    if (to_pilots) reply.data <= 32'(pilot[2+:G]) << PILOT_FLIP_AT | 32'(pilot[1:0]) << PILOT_SLICE_AT;
    else if (!request.word[1]) reply.data <= slot_key[32*request.word[0]+:32];
    else if (!request.word[0]) begin
      reply.data[STREAM_GATE_AT+:G] <= stream[0+:G];
      reply.data[STREAM_KEEP_QUEUE_AT] <= stream[G];
      reply.data[STREAM_RANK_AT+:G] <= stream[G+1+:G];
    end
  end

endmodule

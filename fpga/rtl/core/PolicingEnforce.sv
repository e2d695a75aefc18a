// PolicingEnforce: gives a descriptor its gate's state and queue. It takes one every cycle, and
// answers two cycles later. A frame passes only if its gate is known to be open.
module PolicingEnforce
  import foodog_types::*;
(
    input logic clk,
    input logic settled,

    input logic        in_valid,
    input descriptor_t in,

    // The Stream-wise entry for the descriptor of the cycle before.
    input logic       open,
    input logic [2:0] gate_queue,

    output logic        out_valid,
    output descriptor_t out
);

  logic waiting_valid;
  descriptor_t waiting;

  always_ff @(posedge clk) begin
    {waiting_valid, waiting} <= {in_valid, in};
    waiting.unsure <= in.gated && (in.unsure || !settled);

    {out_valid, out} <= {waiting_valid, waiting};
    if (waiting.gated) begin
      out.discard <= waiting.discard || waiting.unsure || !open;
      if (!waiting.keep_queue) out.queue_id <= gate_queue;
    end
  end

endmodule

// A RAM that is read on the clock. What it gives for an address that is being written is undefined.
module FoodogRam #(
    parameter int WIDTH = 1,
    parameter int ADDRESS_BITS = 1
) (
    input  logic                    clk,
    input  logic                    write,
    input  logic [ADDRESS_BITS-1:0] write_address,
    input  logic [       WIDTH-1:0] write_data,
    input  logic                    read,
    input  logic [ADDRESS_BITS-1:0] read_address,
    output logic [       WIDTH-1:0] read_data
);

  (* no_rw_check *) logic [WIDTH-1:0] words[2**ADDRESS_BITS];

  always_ff @(posedge clk) begin
    if (write) words[write_address] <= write_data;
    if (read) read_data <= words[read_address];
  end

endmodule

// A small RAM that is read without a clock.
module FoodogLutRam #(
    parameter int WIDTH = 1,
    parameter int ADDRESS_BITS = 1
) (
    input  logic                    clk,
    input  logic                    write,
    input  logic [ADDRESS_BITS-1:0] write_address,
    input  logic [       WIDTH-1:0] write_data,
    input  logic [ADDRESS_BITS-1:0] read_address,
    output logic [       WIDTH-1:0] read_data
);

  (* ram_style = "distributed" *) logic [WIDTH-1:0] words[2**ADDRESS_BITS];

  always_ff @(posedge clk) if (write) words[write_address] <= write_data;

  assign read_data = words[read_address];

endmodule

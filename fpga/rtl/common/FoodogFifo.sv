// A FIFO that passes a word a cycle, three cycles after it was pushed at the soonest.
module FoodogFifo #(
    parameter int WIDTH = 1,
    parameter int ADDRESS_BITS = 1
) (
    input logic clk,
    input logic rst,

    input  logic                  push,
    input  logic [     WIDTH-1:0] in,
    // Words in the RAM. Its top bit says that nothing more may be pushed.
    output logic [ADDRESS_BITS:0] level,

    output logic             valid,
    input  logic             ready,
    output logic [WIDTH-1:0] out
);

  logic [ADDRESS_BITS-1:0] write_address, read_address;
  logic [WIDTH-1:0] fetched;
  logic fetched_valid;

  wire advance = !valid || ready;
  wire fetch = level != 0 && (!fetched_valid || advance);

  FoodogRam #(WIDTH, ADDRESS_BITS) ram (
      .clk,
      .write(push),
      .write_address,
      .write_data(in),
      .read(fetch),
      .read_address,
      .read_data(fetched)
  );

  always_ff @(posedge clk) begin
    if (push) write_address <= write_address + 1'b1;
    if (fetch) read_address <= read_address + 1'b1;
    if (push != fetch) level <= push ? level + 1'b1 : level - 1'b1;
    fetched_valid <= fetch || fetched_valid && !advance;
    if (advance) {valid, out} <= {fetched_valid, fetched};
    if (rst) {write_address, read_address, level, fetched_valid, valid} <= '0;
  end

endmodule

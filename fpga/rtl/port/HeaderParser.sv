// Collects the addresses, the outer tag and the stamp from the start of each frame.
module HeaderParser
  import foodog_types::*;
#(
    parameter  int DATA_BITS = 8,
    localparam int OCTETS    = DATA_BITS / 8
) (
    input logic clk,
    input logic rst,

    // A beat that the port takes. The first of a frame must wait until `free`.
    input  logic                 beat,
    /* verilator lint_off UNUSEDSIGNAL */
    input  logic [DATA_BITS-1:0] data,
    input  logic [   OCTETS-1:0] keep,
    /* verilator lint_on UNUSEDSIGNAL */
    input  logic                 last,
    input  logic [         63:0] stamp,
    output logic                 at_start,
    output logic                 free,

    output logic    valid,
    input  logic    ready,
    output header_t header
);

  localparam int UNTAGGED_END = 13, TAGGED_END = 17, LAST_BEAT = TAGGED_END / OCTETS;

  logic [4:0] beats;  // It stops after the header.
  logic [127:0] octets;  // The first is highest.
  logic [63:0] first_stamp;
  logic has_untagged_end, has_tagged_end;

  assign free = !valid || ready;

  always_ff @(posedge clk) begin
    if (ready) valid <= 1'b0;
    if (beat) begin
      if (at_start) {first_stamp, has_untagged_end, has_tagged_end} <= {stamp, 2'b00};
      for (int i = 0; i < 16; i++) if (beats == 5'(i / OCTETS)) octets[127-8*i-:8] <= data[8*(i%OCTETS)+:8];
      if (beats == 5'(UNTAGGED_END / OCTETS)) has_untagged_end <= keep[UNTAGGED_END%OCTETS];
      if (beats == 5'(LAST_BEAT)) has_tagged_end <= keep[TAGGED_END%OCTETS];
      if (beats != 5'(LAST_BEAT + 1)) begin
        beats <= beats + 1'b1;
        if (last || beats == 5'(LAST_BEAT)) valid <= 1'b1;
      end
      if (last) beats <= '0;
      at_start <= last;
    end
    if (rst) {beats, valid, at_start} <= {5'd0, 2'b01};
  end

  wire has_tag = octets[31:16] == 16'h8100 || octets[31:16] == 16'h88a8 || octets[31:16] == 16'h9100;
  wire unused_dei = octets[12];

  assign header = '{
          stamp: first_stamp,
          destination: octets[127:80],
          source: octets[79:32],
          has_tag: has_tag,
          pcp: has_tag ? octets[15:13] : '0,
          vid: has_tag ? octets[11:0] : '0,
          malformed: !has_untagged_end || has_tag && !has_tagged_end
      };

endmodule

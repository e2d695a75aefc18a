// GateUpdate: watches the time for one period, and asks for its next entry once that is due.
module GateUpdate
  import foodog_types::*;
(
    input logic clk,
    input logic restart,
    input logic step,
    input logic skip,
    input logic in_use,
    input due_t now,

    output logic request,
    input  logic grant,

    // The entry has been dealt with. If the list has moved on, `next_due` is when it is due again.
    input logic finish,
    input logic moved,
    input logic wrapped,
    input due_t next_due,

    output logic at_first,  // The next entry is the first of the list.
    output logic at_zero,   // It is the first since the tables started.
    output logic seeking,   // The clock has stepped, and a cycle's start is wanted.
    output logic behind     // The clock has jumped, and the list has not yet caught up.
);

  due_t due;
  logic busy;

  // The sign of now - due, with no need for the rest of the difference.
  wire early = now[30] ^ due[30] ^ (now[29:0] < due[29:0]);
  wire wanted = in_use && (seeking || !early);

  always_ff @(posedge clk) begin
    request <= wanted && !busy && !grant;
    busy <= grant || busy && !finish;
    behind <= skip || behind && (busy || wanted);
    if (finish && moved) begin
      due <= next_due;
      {at_first, at_zero, seeking} <= {wrapped, 2'b00};
    end
    if (step) {request, busy, at_zero, seeking, behind} <= 5'b00011;
    if (restart) begin
      due <= '0;
      {request, busy, at_first, at_zero, seeking, behind} <= 6'b001100;
    end
  end

endmodule

// TimeCount: says when each period's next cycle starts, in ticks since the tables started.
//
// A period has 64 bits of fraction, so a rational one is off by less than a picosecond in a century.
// One 32-bit adder serves all periods in turn, three words and a pause at a time. After a clock step
// it finds each period's phase again, by non-restoring division of the time by the period.
module TimeCount
  import foodog_registers::*, foodog_types::*;
#(
    parameter  int PERIODS = 8,
    localparam int PB      = index_bits(PERIODS)
) (
    input logic        clk,
    input logic        restart,
    input logic        step,
    input logic        bank,
    input logic [60:0] elapsed,

    // `start` is that of period `asked`, if `ready`. Taking it has the one after it worked out.
    input  logic [PB-1:0] asked,
    output due_t          start,
    output logic          ready,
    input  logic          take,

    /* verilator lint_off UNUSEDSIGNAL */
    input  request_t request,
    /* verilator lint_on UNUSEDSIGNAL */
    output reply_t   reply
);

  // A seek takes a round for each bit of -(time << 64), whose remainder is the way from that time to
  // a cycle's start. Three more go back to at least one whole cycle before it, so that walking from
  // there sets every gate.
  localparam logic [6:0] TIME_ROUNDS = 61, DIVISION_ROUNDS = TIME_ROUNDS + 64;

  logic [PERIODS-1:0] known;
  logic [PB-1:0] period;
  logic [1:0] word;
  logic [6:0] round;
  logic [60:0] sought;
  logic at_zero, seeking, working, negative, shifted_out, carry;
  logic [31:0] length, held, a, b, sum;
  // What this round does, which is decided during the one before.
  logic dividing, first_round, making_negative, going_back, adding_time, dividend_bit;
  logic carry_out;

  wire pausing = word == 2'(COUNT_CYCLES - 1);
  wire last_period = period == PB'(PERIODS - 1);
  wire finishing = pausing && working && (!seeking || adding_time);
  wire [PB+2:0] host_address = {request.bank, request.word[3+:PB], request.word[1:0]};
  wire addressed = request.valid && request.region == 3'(REGION_PERIODS) && !request.word[2];

  FoodogLutRam #(32, PB + 3) lengths (
      .clk,
      .write(addressed && request.write),
      .write_address(host_address),
      .write_data(request.data),
      .read_address(pausing ? host_address : {bank, period, word}),
      .read_data(length)
  );

  assign reply = '{done: addressed && pausing, data: length};

  FoodogLutRam #(32, PB + 2) sums (
      .clk,
      .write(working),
      .write_address({period, word - 1'b1}),
      .write_data(sum),
      .read_address({period, word}),
      .read_data(held)
  );

  FoodogLutRam #($bits(due_t), PB) starts (
      .clk,
      .write(finishing),
      .write_address(period),
      .write_data(due_t'(sum)),
      .read_address(asked),
      .read_data(start)
  );

  assign ready = known[asked];
  assign {carry_out, sum} = 33'(a) + 33'(b) + 33'(carry);

  wire [63:0] bits_to_come = {3'b0, sought} << 4;
  wire subtracting = going_back || seeking && !adding_time && !negative;
  wire adding_nothing = making_negative && negative || adding_time && !word[1];

  always_ff @(posedge clk) begin
    if (first_round) a <= {32{!sought[60]}};
    else if (dividing) a <= {held[30:0], word == 0 ? dividend_bit : shifted_out};
    else a <= at_zero ? '0 : held;
    shifted_out <= held[31];

    if (adding_nothing) b <= '0;
    else if (adding_time) b <= sought[31:0];
    else b <= length ^ {32{subtracting}};

    // The dividend is the time's complement, so it lacks a 1, which comes in with the time.
    carry <= word == 0 ? subtracting || adding_time : carry_out;
    if (word == 0) working <= seeking || !known[period];
    word <= word + 1'b1;

    if (pausing) begin
      working <= 1'b0;
      negative <= sum[31];
      first_round <= 1'b0;
      if (last_period) at_zero <= 1'b0;
      dividend_bit <= round >= TIME_ROUNDS - 1 || !bits_to_come[~round[5:0]];
      {adding_time, going_back, making_negative} <= {going_back, making_negative, round == DIVISION_ROUNDS - 1};
      if (round == DIVISION_ROUNDS - 1) dividing <= 1'b0;
      if (seeking) round <= round + 1'b1;
      if (!seeking || adding_time) period <= last_period ? '0 : period + 1'b1;
      if (adding_time) begin
        {seeking, dividing, first_round} <= {3{!last_period}};
        negative <= !sought[60];
      end
    end

    for (int p = 0; p < PERIODS; p++) begin
      if (take && asked == PB'(p)) known[p] <= 1'b0;
      if (finishing && period == PB'(p)) known[p] <= 1'b1;
    end

    if (step) begin
      sought   <= elapsed;
      negative <= !elapsed[60];
    end
    if (restart || step) begin
      {known, period, word, round, working, making_negative, going_back, adding_time} <= '0;
      {seeking, dividing, first_round} <= {3{!restart}};
      at_zero <= restart;
    end
  end

endmodule

// A clock in ns for a 125 MHz oscillator, steered by a pulse at the start of each second.
//
// The host says which second it is. A pulse that is far off steps the clock to the nearest second,
// and any other corrects its rate, by a PI loop with gains of 0.93 and 0.47.
module PpsClock #(
    // A bench divides the second by 2 to this power, up to 9, to see many pulses.
    parameter int FAST_SHIFT = 0
) (
    input logic clk,
    input logic rst,
    input logic pps,

    input logic        set_clock,
    input logic [63:0] set_second,
    input logic [29:0] set_ns,

    output logic [63:0] now,
    output logic        stepped,
    output logic        locked,
    output logic [31:0] pps_error
);

  localparam int CLOCK_NS = 8, SECOND = 1_000_000_000 >> FAST_SHIFT;
  // From the pin to `pulse`, on average.
  localparam int INPUT_NS = 3 * CLOCK_NS - CLOCK_NS / 2;
  // Errors within 2 to these powers ns are steered out, and count towards a lock.
  localparam int STEER_SHIFT = 18 - FAST_SHIFT / 2, LOCK_SHIFT = 5;
  // The rate is in 2^-32 ns a cycle, so 34 make 1 ns a second. It stays within 1,000 ppm.
  localparam int GAIN_SHIFT = 5 + FAST_SHIFT, RATE_SHIFT = 25;

  logic [63:0] second;
  logic signed [31:0] ns, error, integral, rate;
  logic [31:0] fraction;
  logic [ 3:0] increment;
  logic [ 2:0] pin;
  logic [1:0] good_pulses, missed;
  logic stepping, pulse, rounds_up, measured, steering, correcting;

  function automatic logic within_power(logic signed [31:0] value, int shift);
    return value >>> shift == 0 || value >>> shift == -1;
  endfunction

  wire [32:0] next_fraction = 33'(fraction) + 33'(unsigned'(rate));
  wire signed [31:0] next_integral = integral - (error <<< (GAIN_SHIFT - 1));
  wire signed [31:0] next_ns = ns + 32'(increment);
  // `ns` may stray a cycle past either end of the second, which keeps this test off the adder.
  wire wraps = ns >= SECOND - CLOCK_NS;

  assign locked = &good_pulses;
  assign pps_error = error;

  always_ff @(posedge clk) begin
    fraction <= next_fraction[31:0];
    increment <= 4'(CLOCK_NS) + 4'(next_fraction[32]) - 4'(rate[31]);
    ns <= wraps ? next_ns - SECOND : next_ns;
    if (wraps) second <= second + 64'(SECOND);
    // `now` is a register, so it is worked out for the next cycle.
    now <= second + 64'(next_ns);
    {stepped, stepping} <= {stepping, 1'b0};

    pin <= {pin[1:0], pps};
    pulse <= pin[1] && !pin[2];
    {correcting, steering, measured} <= {steering, 1'b0, pulse};
    rounds_up <= ns >= SECOND / 2;
    if (pulse) error <= ns >= SECOND / 2 ? ns - (SECOND + INPUT_NS) : ns - INPUT_NS;

    // Without pulses the clock runs on at the rate that it has learnt.
    if (wraps && missed != 3) missed <= missed + 1'b1;
    if (missed == 3) {good_pulses, rate} <= {2'd0, integral};

    if (measured) begin
      missed <= '0;
      good_pulses <= within_power(error, LOCK_SHIFT) ? good_pulses + 2'(!locked) : '0;
      steering <= within_power(error, STEER_SHIFT);
      if (!within_power(error, STEER_SHIFT)) begin
        ns <= INPUT_NS + 2 * CLOCK_NS;
        second <= rounds_up ? second + 64'(SECOND) : second;
        stepping <= 1'b1;
      end
    end
    if (steering && within_power(next_integral, RATE_SHIFT)) integral <= next_integral;
    if (correcting) rate <= integral - (error <<< GAIN_SHIFT);

    if (set_clock) {second, ns, stepping, good_pulses} <= {set_second, 32'(set_ns), 1'b1, 2'd0};
    if (rst) {second, ns, error, integral, rate, fraction, good_pulses, missed} <= '0;
  end

endmodule

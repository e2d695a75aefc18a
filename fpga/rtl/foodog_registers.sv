// The register map. The RTL imports it, build.rs turns it into the driver's constants, and
// docs/registers.md is written from it. Those two read these forms of line:
//
//   // # Heading
//   localparam int NAME = VALUE;  // What it is.
//   localparam int NAME_AT = BIT, NAME_BITS = WIDTH;  // A field of the word above.

/* verilator lint_off UNUSEDPARAM */
package foodog_registers;

  // # Address bits
  localparam int ADDRESS_BLOCK_AT = 20, ADDRESS_BLOCK_BITS = 4;  // 0 for the card, or 1 plus a port's number.
  localparam int ADDRESS_BANK_AT = 19, ADDRESS_BANK_BITS = 1;  // Which of a port's two sets of tables.
  localparam int ADDRESS_REGION_AT = 16, ADDRESS_REGION_BITS = 3;  // One of a port's regions.
  localparam int ADDRESS_WORD_AT = 2, ADDRESS_WORD_BITS = 14;  // The word in the block or region.

  // # Words of the card
  localparam int CARD_ID = 0;  // Reads MAGIC.
  localparam int CARD_VERSION = 1;  // The version of this map.
  localparam int VERSION_MAJOR_AT = 16, VERSION_MAJOR_BITS = 16;  // MAJOR. A driver refuses any other.
  localparam int VERSION_MINOR_AT = 0, VERSION_MINOR_BITS = 16;  // MINOR. It rises when words are added.
  localparam int CARD_PORTS = 2;  // How many ports there are.
  localparam int CARD_STREAMS = 3;  // Streams that a port holds.
  localparam int CARD_PERIODS = 4;  // Periods that a port holds.
  localparam int CARD_GATE_BITS = 5;  // The width G of a gate's number.
  localparam int CARD_ENTRY_BITS = 6;  // The width E of a Period-wise entry.
  localparam int CARD_CLOCK_NS = 7;  // The length of a clock cycle.
  localparam int CARD_HOLD_NS = 8;  // From a frame's arrival until it is judged.
  localparam int CARD_FEATURES = 9;  // What kind of card it is.
  localparam int FEATURE_INLINE_AT = 0, FEATURE_INLINE_BITS = 1;  // Ports 0 and 1 are the two directions of one link.
  localparam int FEATURE_PPS_AT = 1, FEATURE_PPS_BITS = 1;  // The host sets the clock roughly, and a PPS input steers it.
  localparam int CARD_TOKEN = 10;  // Writable, and 0 after a reset. It tells a driver that its tables are gone.
  localparam int CARD_LOCKED = 11;  // 1 while the clock follows its source.
  localparam int CARD_TIME = 12;  // Two words: the clock, in ns.
  localparam int CARD_STEPS = 14;  // How often the clock has stepped.
  localparam int CARD_PPS_ERROR = 15;  // How far ahead the clock was at the last pulse, in ns, signed.
  localparam int CARD_SET_SECOND = 16;  // Two words, write only: a whole second, in ns.
  localparam int CARD_SET_NS = 18;  // Write only: sets the clock to this far into that second.

  // # Regions of a port
  localparam int REGION_CONTROL = 0;  // The words of a port, below.
  localparam int REGION_PERIODS = 1;  // Eight words for each period, below.
  localparam int REGION_PERIOD_GCL = 2;  // 2^(G+1) entries, which the periods share.
  localparam int REGION_STREAM_GCL = 3;  // A word for each gate.
  localparam int GATE_OPEN_AT = 0, GATE_OPEN_BITS = 1;  // Its state. The driver writes the one at PORT_START.
  localparam int GATE_QUEUE_AT = 1, GATE_QUEUE_BITS = 3;  // The queue that it gives.
  localparam int REGION_PILOTS = 4;  // A word for each of the 2^G buckets of the perfect hash.
  localparam int PILOT_SLICE_AT = 0, PILOT_SLICE_BITS = 2;  // Which further G bits of the hash name the slot.
  localparam int PILOT_FLIP_AT = 2, PILOT_FLIP_BITS = 12;  // Bits to flip in those.
  localparam int REGION_SLOTS = 5;  // Four words for each of its 2^G slots, below.
  localparam int REGION_COUNTS = 6;  // Two words for each gate: frames passed and dropped, modulo 2^32. A write clears one.

  // # Words of a port
  localparam int PORT_CONTROL = 0;  // Starts and stops policing.
  localparam int CONTROL_POLICING_AT = 0, CONTROL_POLICING_BITS = 1;  // Set when tables start. Writing 0 lets every frame pass.
  localparam int CONTROL_ARMED_AT = 1, CONTROL_ARMED_BITS = 1;  // Write 1 to start the spare bank at PORT_START, which clears it.
  localparam int CONTROL_BANK_AT = 2, CONTROL_BANK_BITS = 1;  // Read only: the bank in use.
  localparam int CONTROL_SETTLED_AT = 3, CONTROL_SETTLED_BITS = 1;  // Read only: 0 while the gates catch up with the clock.
  localparam int PORT_START = 2;  // Two words: when the spare bank starts, in ns. Every period's cycles count from it.
  localparam int PORT_PRIORITY_MAP = 4;  // In each bank: three bits of queue for each priority.
  localparam int PORT_PERIODS_USED = 5;  // In each bank: a bit for each period that has a list.
  localparam int PORT_PASSED = 8;  // Two words: frames passed.
  localparam int PORT_GATE_CLOSED = 10;  // Two words: frames dropped at a closed gate.
  localparam int PORT_UNJUDGED = 12;  // Two words: frames dropped because their gate's state at their arrival was not known.
  localparam int PORT_MALFORMED = 14;  // Two words: frames dropped as too short for their header.
  localparam int PORT_OVERRUN = 16;  // Two words: frames dropped for want of room, on a link that cannot be paused.

  // # Words of a period
  localparam int PERIOD_LENGTH = 0;  // Three words: the period in ticks, with 64 bits of fraction.
  localparam int PERIOD_LIST = 4;  // Its part of REGION_PERIOD_GCL.
  localparam int LIST_FIRST_AT = 0, LIST_FIRST_BITS = 13;  // The entry that each cycle starts with.
  localparam int LIST_LAST_AT = 16, LIST_LAST_BITS = 13;  // The entry that it ends with, whose delay is 0.
  localparam int PERIOD_GATES = 5;  // Its gates, which are numbered in the order in which they close.
  localparam int GATES_FIRST_AT = 0, GATES_FIRST_BITS = 12;  // The first of them.
  localparam int GATES_MASK_AT = 16, GATES_MASK_BITS = 12;  // Ones, as many as it takes to tell them apart, and at least one.

  // # Words of a slot
  localparam int SLOT_KEY = 0;  // Two words: what a frame must match. All zero in an empty slot.
  localparam int KEY_MAC_AT = 0, KEY_MAC_BITS = 48;  // The address, first octet highest.
  localparam int KEY_VID_AT = 48, KEY_VID_BITS = 12;  // The outer tag's VID.
  localparam int KEY_TAGGED_AT = 60, KEY_TAGGED_BITS = 1;  // Whether there is a tag.
  localparam int KEY_BY_VLAN_AT = 61, KEY_BY_VLAN_BITS = 1;  // Whether those two count. If not, they are 0.
  localparam int KEY_BY_SOURCE_AT = 62, KEY_BY_SOURCE_BITS = 1;  // Whether the address is the source's.
  localparam int KEY_USED_AT = 63, KEY_USED_BITS = 1;  // 1.
  localparam int SLOT_STREAM = 2;  // What a match gives.
  localparam int STREAM_GATE_AT = 0, STREAM_GATE_BITS = 12;  // The gate.
  localparam int STREAM_KEEP_QUEUE_AT = 15, STREAM_KEEP_QUEUE_BITS = 1;  // The frame's priority picks its queue.
  localparam int STREAM_RANK_AT = 16, STREAM_RANK_BITS = 12;  // Of several matches, the lowest wins.

  // # Constants
  localparam int MAGIC = 'h464f4f44;  // "FOOD".
  localparam int MAJOR = 1;  // Changes if a word changes its meaning.
  localparam int MINOR = 0;  // Changes if a word is added.
  localparam int TICK_SHIFT = 3;  // A tick is 2 to this power ns.
  localparam int EDGE_CYCLES = 5;  // Clock cycles between two entries of one period, at least.
  localparam int COUNT_CYCLES = 4;  // Clock cycles that TimeCount gives each period in turn.
  localparam int SLACK_NS = 12;  // A frame is judged less than this after its hold ends, or not at all.
  localparam int HASH_0 = 'h7f4a7c15;  // Bit i of a key's hash is the parity of the key and bits i to i+63 of these four words, lowest first.
  localparam int HASH_1 = 'h1e3779b9;  // The second.
  localparam int HASH_2 = 'h5cedc834;  // The third.
  localparam int HASH_3 = 'h739cc060;  // The fourth.

endpackage
/* verilator lint_on UNUSEDPARAM */

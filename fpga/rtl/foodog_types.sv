// What the modules pass to each other.
package foodog_types;

  // The paper's 64-bit descriptor.
  typedef struct packed {
    logic [41:0] other;  // The core passes these on as they are.
    logic        unsure;  // The gate's state at the frame's arrival is not known.
    logic        keep_queue;  // The gate leaves `queue_id` as it is.
    logic        bank;  // The tables that identified the frame.
    logic        gated;  // `stream` is valid. If not, the core changes nothing.
    logic        discard;
    logic [2:0]  queue_id;
    logic [13:0] stream;
  } descriptor_t;

  // The low bits of a time in ticks. They tell past from future over two of the longest periods, 4 s.
  typedef logic [30:0] due_t;

  // A host's access. It stands until the reply comes, and the RAMs serve it in cycles that frames
  // and edges leave idle, perhaps more than once. After that it pauses until no reply is under way.
  typedef struct packed {
    logic        valid;
    logic        write;
    logic        bank;
    logic [2:0]  region;
    logic [13:0] word;
    logic [31:0] data;
  } request_t;

  typedef struct packed {
    logic        done;
    logic [31:0] data;
  } reply_t;

  typedef struct packed {
    logic [63:0] stamp;
    logic [47:0] destination;
    logic [47:0] source;
    logic        has_tag;
    logic [2:0]  pcp;
    logic [11:0] vid;
    logic        malformed;
  } header_t;

  // Leaves the Period-wise GCL, with two entries a gate, room for each period's waits.
  function automatic int gate_bits(int streams, int periods);
    return $clog2(streams + periods + 4);
  endfunction

  // The width of a number below `count`, and at least 1.
  function automatic int index_bits(int count);
    return count > 1 ? $clog2(count) : 1;
  endfunction

endpackage

//! AF_XDP: the XDP program, the shared UMEM and its sockets.
//!
//! A UMEM frame has one owner at any time. In this process that is whoever holds its [`Buffer`],
//! which cannot be copied. Putting it in a ring gives it up, and taking it out of one gets it back:
//!
//! ```text
//!            +--> fill ring ---> kernel ---> RX ring ---+
//!   pool ----+                                          v
//!    ^  ^------------------------ dropped <---------- worker
//!    |                                                  | egress queue
//!    +---- completion ring <--- kernel <--- TX ring <---+
//! ```

mod program;
mod socket;
mod umem;

pub use program::{Attachment, Program, ProgramOptions};
pub use socket::{BATCH, Received, RxSocket, SocketOptions, SocketStatistics, TxSocket, bind};
pub use umem::{Buffer, Umem};

/// The XDP program puts a stamp of this size before each frame.
const STAMP_OCTETS: usize = 8;

//! The Internet checksum.

use super::{ETHERTYPE_IPV4, ETHERTYPE_IPV6, Frame, PROTOCOL_TCP, PROTOCOL_UDP, u16_at};

/// The Internet checksum (RFC 1071). Only the last part may have an odd length.
pub(super) fn checksum(parts: &[&[u8]]) -> u16 {
    let words = parts.iter().flat_map(|part| part.chunks(2));
    let mut sum: u64 =
        words.map(|word| u64::from(word[0]) << 8 | u64::from(*word.get(1).unwrap_or(&0))).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

/// Whether a TCP or UDP checksum is as a sender leaves it for its NIC to finish: the sum of the
/// pseudo-header alone. veth has no NIC, and XDP loses the note that says to trust such a frame.
pub fn has_partial_checksum(frame: &Frame, data: &[u8]) -> bool {
    let check = || {
        let packet = data.get(data.len().checked_sub(frame.sdu() as usize)?..)?;
        let (addresses, protocol, segment) = match frame.ethertype() {
            ETHERTYPE_IPV4 => (
                packet.get(12..20)?,
                packet[9],
                packet.get(usize::from(packet[0] & 0x0f) * 4..u16_at(packet, 2)?.into())?,
            ),
            ETHERTYPE_IPV6 => {
                (packet.get(8..40)?, packet[6], packet.get(40..40 + usize::from(u16_at(packet, 4)?))?)
            }
            _ => return None,
        };
        let field = match protocol {
            PROTOCOL_TCP => u16_at(segment, 16)?,
            PROTOCOL_UDP => u16_at(segment, 6)?,
            _ => return None,
        };
        let pseudo_header = [addresses, &[0, protocol], &(segment.len() as u16).to_be_bytes()];
        let [addresses, protocol, length] = pseudo_header;
        Some(field == !checksum(&pseudo_header) && checksum(&[addresses, protocol, length, segment]) != 0)
    };
    check() == Some(true)
}

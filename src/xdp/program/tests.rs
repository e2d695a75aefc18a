//! The XDP program, run by the kernel on frames from memory.

use super::*;
use crate::clock::{self, Stamp};
use crate::testing;
use crate::wire::{Frame, Headers, IpFields, Mac, build_frame};

/// The action and the frame as the program left it.
#[allow(unsafe_code)]
fn test_run(program: &Program, frame: &[u8]) -> (u32, Vec<u8>) {
    let mut out = vec![0u8; 2048];
    let mut options = libbpf_sys::bpf_test_run_opts {
        sz: size_of::<libbpf_sys::bpf_test_run_opts>() as _,
        data_in: frame.as_ptr().cast(),
        data_size_in: frame.len() as u32,
        data_out: out.as_mut_ptr().cast(),
        data_size_out: out.len() as u32,
        ..Default::default()
    };
    // SAFETY: both buffers are as long as `options` says, and outlive the call.
    let status = unsafe { libbpf_sys::bpf_prog_test_run_opts(program.program.as_raw_fd(), &raw mut options) };
    assert_eq!(status, 0);
    out.truncate(options.data_size_out as usize);
    (options.retval, out)
}

#[test]
fn a_frame_gets_a_stamp_on_the_chosen_clock_and_is_otherwise_untouched() {
    if !testing::is_privileged() {
        return;
    }
    let frame: Vec<u8> = (0..60).collect();
    for stamp_on_tai in [true, false] {
        let now = || if stamp_on_tai { clock::tai().0 } else { clock::monotonic().0 };
        let program = Program::load(ProgramOptions { stamp_on_tai, ..Default::default() }).unwrap();
        let (before, (action, out), after) = (now(), test_run(&program, &frame), now());
        let stamp = Stamp(u64::from_ne_bytes(*out.first_chunk().unwrap()));
        assert!((before..=after).contains(&stamp.nanos()) && !stamp.is_hardware());
        assert_eq!((action, &out[8..]), (libbpf_sys::XDP_DROP, &frame[..]));
        assert_eq!(program.outcomes().unwrap(), Outcomes { no_socket: 1, ..Outcomes::default() });
    }
}

#[test]
fn the_program_and_the_engine_agree_on_what_is_for_the_host() {
    if !testing::is_privileged() {
        return;
    }
    let udp = |address: &str| {
        let (src, dst) = (address.parse().unwrap(), address.parse().unwrap());
        Some(IpFields { src, dst, dscp: 0, protocol: Some(17), ports: Some((319, 320)), extended: false })
    };
    let kinds = [(0x88f7, None), (0x88cc, None), (0x0800, udp("224.0.1.129")), (0x86dd, udp("ff0e::181"))];
    let mut random = fastrand::Rng::with_seed(3);
    for ptp_to_host in [false, true] {
        let program = Program::load(ProgramOptions { ptp_to_host, ..Default::default() }).unwrap();
        let mut hosts = 0;
        for _ in 0..20_000 {
            let (ethertype, ip) = kinds[random.usize(..kinds.len())];
            let dst = Mac(if random.bool() { 0x011b_1900_0000 } else { 0x0180_c200_0000 + random.u64(..40) });
            let mut data = Vec::new();
            build_frame(
                &mut data,
                &Headers { dst, src: Mac(2), tag: None, ethertype, ip },
                &[1, 63, 1, 63, 1, 64, 1, 64],
                0,
            );
            for _ in 0..[0, 0, 1, 2, 8, 9][random.usize(..6)] {
                data.splice(
                    12..12,
                    [[0x81, 0, 0, 5], [0x88, 0xa8, 0, 6], [0x91, 0, 0, 7]][random.usize(..3)],
                );
            }
            let at = random.usize(..data.len());
            data[at] = [0, 1, 0x46, 0x44, 17, data[at]][random.usize(..6)];
            data.truncate(random.usize(14..200));
            let link_local =
                Frame::parse(&[&data[..12], &[0, 0]].concat(), 14).unwrap().dst().is_link_local();
            let expected =
                link_local || ptp_to_host && Frame::parse(&data, 60).is_some_and(|frame| frame.is_ptp(&data));
            let (action, out) = test_run(&program, &data);
            assert_eq!(action == libbpf_sys::XDP_PASS, expected, "{data:02x?}");
            assert!(!expected || out == data);
            hosts += u64::from(expected);
        }
        assert!((2000..18_000).contains(&hosts));
        assert_eq!(
            program.outcomes().unwrap(),
            Outcomes { host: hosts, no_socket: 20_000 - hosts, ..Outcomes::default() }
        );
    }
}

/// veth implements the time stamp kfunc, and has no stamp to give.
#[test]
fn the_hardware_program_loads_bound_to_a_device_and_falls_back_for_a_frame_with_no_stamp() {
    use crate::net::PacketSocket;
    use crate::xdp::{SocketOptions, Umem, bind};

    let Some(netlink) = testing::enter_namespace(&[("port", "peer")]) else { return };
    let (port, peer) = (netlink.require("port", "test").unwrap(), netlink.require("peer", "test").unwrap());
    let options =
        ProgramOptions { stamp_on_tai: true, hardware_stamps_of: Some(port.index), ..Default::default() };
    let program = Program::load(options).unwrap();
    assert!(program.attach(peer.index, true).is_err(), "it is bound to the other device");
    let _attachment = program.attach(port.index, true).unwrap();
    let (umem, mut pool) = Umem::new(64, 1500, 64, 64).unwrap();
    let (mut rx, _tx) =
        bind(&umem, "port", 0, SocketOptions { zero_copy: false, rx_ring: 64, tx_ring: 64 }).unwrap();
    rx.refill(&mut pool);
    program.register(0, rx.as_fd()).unwrap();

    let (frame, before, mut batch) = ([2; 60], clock::tai(), Vec::new());
    assert!(PacketSocket::for_sending(&peer).unwrap().send(&frame).unwrap());
    testing::wait_until(|| {
        rx.receive(&umem, &mut batch);
        !batch.is_empty()
    });
    assert!(!batch[0].stamp.is_hardware() && (before.0..=clock::tai().0).contains(&batch[0].stamp.nanos()));
    assert_eq!(umem.data(&batch[0].buffer), frame);
}

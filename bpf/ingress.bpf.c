// SPDX-License-Identifier: GPL-2.0-only OR MIT OR Apache-2.0
/*
 * The XDP program of one port: passes control frames to the host, and stamps
 * every other frame and redirects it to the socket of its RX queue.
 *
 * The stamp goes in front of the frame, not into the metadata area, because
 * some kernels refuse any program that calls bpf_xdp_adjust_meta().
 * src/xdp/program.rs is the other side of every constant here.
 */

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define STAMP_OCTETS 8
/* Set in a stamp that the NIC took, which is on the port's own PHC. */
#define STAMP_IS_HARDWARE (1ULL << 63)

#define MAX_TAGS 8
#define TAG_OCTETS 4
#define IPV4_MIN_OCTETS 20
#define IPV6_OCTETS 40
#define PTP_EVENT_PORT 319
#define PTP_GENERAL_PORT 320

/* Every frame is counted under exactly one of these. */
enum outcome {
	OUTCOME_REDIRECTED,
	OUTCOME_HOST,
	OUTCOME_NO_SOCKET,
	OUTCOME_NO_HEADROOM,
	OUTCOME_COUNT,
};

/* Software stamps are on CLOCK_TAI if set, and on CLOCK_MONOTONIC if not. */
const volatile __u8 stamp_on_tai;
const volatile __u8 ptp_to_host;

struct {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__uint(max_entries, 1024);
	__type(key, __u32);
	__type(value, __u32);
} sockets SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, OUTCOME_COUNT);
	__type(key, __u32);
	__type(value, __u64);
} outcomes SEC(".maps");

/* Weak, so that the object still loads on kernels before 6.3. */
extern int bpf_xdp_metadata_rx_timestamp(const struct xdp_md *ctx,
					 __u64 *timestamp) __ksym __weak;

static __always_inline int count(enum outcome outcome, int action)
{
	__u32 key = outcome;
	__u64 *frames = bpf_map_lookup_elem(&outcomes, &key);

	if (frames)
		*frames += 1;
	return action;
}

static __always_inline __u16 read16(const __u8 *at)
{
	return bpf_ntohs(*(const __be16 *)at);
}

static __always_inline int is_tag(__u16 type)
{
	return type == ETH_P_8021Q || type == ETH_P_8021AD ||
	       type == ETH_P_QINQ1;
}

/* 01:80:c2:00:00:01 to :0f. BPDUs, to :00, are bridged. */
static __always_inline int is_link_local(const __u8 *dst)
{
	return read16(dst) == 0x0180 && read16(dst + 2) == 0xc200 &&
	       dst[4] == 0 && dst[5] >= 0x01 && dst[5] <= 0x0f;
}

/* Agrees with Frame::is_ptp, which replay uses; a test compares the two. */
static __always_inline int is_ptp(const __u8 *data, const __u8 *end)
{
	const __u8 *at = data + ETH_HLEN;
	__u16 type = read16(at - 2);

#pragma unroll
	for (int tags = 0; tags < MAX_TAGS; tags++) {
		if (!is_tag(type))
			break;
		if (at + TAG_OCTETS > end)
			return 0;
		type = read16(at + 2);
		at += TAG_OCTETS;
	}
	if (type == ETH_P_1588)
		return 1;

	if (type == ETH_P_IP && at + IPV4_MIN_OCTETS <= end) {
		__u32 header = (at[0] & 0x0f) * 4;

		if (at[0] >> 4 != 4 || header < IPV4_MIN_OCTETS ||
		    at[9] != IPPROTO_UDP || read16(at + 6) & 0x1fff)
			return 0;
		at += header;
	} else if (type == ETH_P_IPV6 && at + IPV6_OCTETS <= end) {
		if (at[0] >> 4 != 6 || at[6] != IPPROTO_UDP)
			return 0;
		at += IPV6_OCTETS;
	} else {
		return 0;
	}
	return at + 4 <= end && (read16(at + 2) == PTP_EVENT_PORT ||
				 read16(at + 2) == PTP_GENERAL_PORT);
}

static __always_inline __u64 software_stamp(void)
{
	return stamp_on_tai ? bpf_ktime_get_tai_ns() : bpf_ktime_get_ns();
}

static __always_inline int steer(struct xdp_md *ctx, __u64 stamp)
{
	__u8 *data = (__u8 *)(long)ctx->data;
	__u8 *end = (__u8 *)(long)ctx->data_end;

	if (data + ETH_HLEN <= end &&
	    (is_link_local(data) || (ptp_to_host && is_ptp(data, end))))
		return count(OUTCOME_HOST, XDP_PASS);

	if (bpf_xdp_adjust_head(ctx, -STAMP_OCTETS))
		return count(OUTCOME_NO_HEADROOM, XDP_DROP);
	data = (__u8 *)(long)ctx->data;
	end = (__u8 *)(long)ctx->data_end;
	if (data + STAMP_OCTETS > end)
		return count(OUTCOME_NO_HEADROOM, XDP_DROP);
	*(__u64 *)data = stamp;

	if (bpf_redirect_map(&sockets, ctx->rx_queue_index, XDP_DROP) !=
	    XDP_REDIRECT)
		return count(OUTCOME_NO_SOCKET, XDP_DROP);
	return count(OUTCOME_REDIRECTED, XDP_REDIRECT);
}

SEC("xdp")
int foodog_sw(struct xdp_md *ctx)
{
	return steer(ctx, software_stamp());
}

/* Must be loaded bound to its device. A NIC can miss any one frame's stamp. */
SEC("xdp")
int foodog_hw(struct xdp_md *ctx)
{
	__u64 stamp = 0;

	if (bpf_xdp_metadata_rx_timestamp(ctx, &stamp) || !stamp)
		return steer(ctx, software_stamp());
	return steer(ctx, stamp | STAMP_IS_HARDWARE);
}

/* The kernel lets only programs under a GPL-compatible licence call kfuncs. */
char LICENSE[] SEC("license") = "Dual MIT/GPL";

// SPDX-License-Identifier: MIT OR GPL-2.0-only
//
// The congestion control of sender.h, for the subflows of an MPTCP connection. It is an object of
// its own, so that TCP pays nothing for it.
//
// A subflow has no descriptor. So it announces itself on the slot of its connection, and Go
// answers with a slot for the subflow. The connection's slot also holds the receive window, and
// gets the records of the data that arrives.

#include "kernel.h"
#include "shared.h"

#include "sender.h"

// Arriving data is reported once in each tick of TCP's timestamps.
#define ARRIVAL_GAP_US 1000

// The window of a connection whose receiving is left alone, as by RFC 7323 section 2.3.
#define NO_CLAMP (1 << 30)

// A description is what Go needs to know of a new subflow. mptcp_linux.go has the same structure.
struct description {
	struct slot_id id; // written by Go
	u64 delivered, received;
	u32 segment, min_rtt_us, marks, tsval;
	u8 local[16], remote[16];
	u16 local_port, remote_port;
	u32 padding;
};

// A subflow follows its struct flow in icsk_ca_priv.
struct subflow {
	struct slot_id connection;
	u32 key; // in neat_subflows
	u32 segments_in, arrival_reported_us;
	int keepalive_idle; // what the subflow had before it was suspended, and otherwise 0
	u8 clamped;
};
_Static_assert(sizeof(struct flow) + sizeof(struct subflow) <= 13 * sizeof(u64), "too big for icsk_ca_priv");

struct {
	NUMBER(type, MAP_HASH);
	NUMBER(map_flags, F_NO_PREALLOC);
	NUMBER(max_entries, 16384);
	u64 *key; // the MPTCP socket's cookie
	struct slot_id *value;
} neat_connections SEC(".maps");

struct {
	NUMBER(type, MAP_HASH);
	NUMBER(map_flags, F_NO_PREALLOC);
	NUMBER(max_entries, 16384);
	u32 *key;
	struct description *value;
} neat_subflows SEC(".maps");

#define READ(to, from) probe_read_kernel(&(to), sizeof(to), (const void *)&(from))

INLINE struct subflow *subflow_of(struct sock *sk) { return (void *)(flow_of(sk) + 1); }

// parent_of returns the MPTCP socket, which only READ may follow.
INLINE struct sock *parent_of(struct sock *sk)
{
	struct mptcp_subflow_context *context = 0;
	struct sock *parent = 0;

	READ(context, connection_of(sk)->icsk_ulp_data);
	READ(parent, context->conn);
	return parent;
}

INLINE void set_option(struct sock *sk, int level, int name, int value) { setsockopt(sk, level, name, &value, sizeof(value)); }

INLINE void read_addresses(struct sock *sk, struct description *d)
{
	struct sock_common *common = &sk->__sk_common;

	d->local_port = common->skc_num;
	d->remote_port = __builtin_bswap16(common->skc_dport);
	if (common->skc_family == AF_INET) { // mapped into IPv6
		d->local[10] = d->local[11] = d->remote[10] = d->remote[11] = 0xff;
		*(u32 *)&d->local[12] = common->skc_rcv_saddr;
		*(u32 *)&d->remote[12] = common->skc_daddr;
	} else if (__builtin_preserve_field_info(common->skc_v6_daddr, FIELD_EXISTS)) {
		READ(d->local, common->skc_v6_rcv_saddr);
		READ(d->remote, common->skc_v6_daddr);
	}
}

// describe gives the subflow an entry in neat_subflows. If that fails, the next packet tries again.
INLINE void describe(struct sock *sk)
{
	struct tcp_sock *tp = tcp_of(sk);
	struct description d = {
		.delivered = tp->bytes_acked, .received = tp->bytes_received, .segment = tp->mss_cache,
		.min_rtt_us = tp->rtt_min.s[0].v, .marks = tp->delivered_ce, .tsval = tp->rx_opt.rcv_tsval,
	};
	u32 key = get_prandom_u32() | 1;

	read_addresses(sk, &d);
	if (!map_update_elem(&neat_subflows, &key, &d, UPDATE_NO_EXIST))
		subflow_of(sk)->key = key;
}

// adopt_slot takes the slot that Go has given the subflow, and reports whether there is one.
INLINE int adopt_slot(struct sock *sk)
{
	u32 key = subflow_of(sk)->key;
	struct description *d = map_lookup_elem(&neat_subflows, &key);

	if (d)
		flow_of(sk)->id = d->id;
	return flow_of(sk)->id.generation != 0;
}

INLINE void announce(struct sock *sk)
{
	struct subflow *s = subflow_of(sk);

	if (!s->key)
		describe(sk);
	struct record record = { .id = s->connection, .at = ktime_get_ns(), .marks = s->key, .kind = RECORD_SUBFLOW };
	ringbuf_output(&neat_records, &record, sizeof(record), RB_FORCE_WAKEUP);
}

INLINE struct slot_id *find_slot_id(struct sock *sk)
{
	u64 cookie = 0;

	READ(cookie, parent_of(sk)->__sk_common.skc_cookie.counter);
	struct slot_id *connection = map_lookup_elem(&neat_connections, &cookie);
	if (connection) {
		subflow_of(sk)->connection = *connection;
		subflow_of(sk)->segments_in = tcp_of(sk)->data_segs_in;
		announce(sk);
	}
	return 0;
}

// Linux gives no data to a subflow whose pacing rate is zero, and TCP sends what such a subflow
// already has without pacing.
INLINE void after_apply(struct sock *sk)
{
	if (subflow_of(sk)->keepalive_idle)
		sk->sk_pacing_rate = 0;
}

INLINE void before_release(struct sock *sk)
{
	struct subflow *s = subflow_of(sk);
	u32 key = s->key;
	u8 parent_state = TCP_CLOSE;

	if (!sk->sk_pacing_rate)
		sk->sk_pacing_rate = (u64)TCP_INIT_CWND * tcp_of(sk)->mss_cache * 1000000 / max(tcp_of(sk)->srtt_us >> 3, 1);
	adopt_slot(sk);
	map_delete_elem(&neat_subflows, &key);
	// Control is over if the socket gets another congestion control, or can get no more subflows.
	READ(parent_state, parent_of(sk)->__sk_common.skc_state);
	if (sk->__sk_common.skc_state != TCP_CLOSE || (parent_state != TCP_ESTABLISHED && parent_state != TCP_CLOSE_WAIT))
		report_release(s->connection);
}

// follow_suspension suspends or resumes the subflow, as Go asks. A suspended subflow sends a
// keep-alive each second. The answer measures its RTT without data, and is the only event at
// which it can resume.
INLINE void follow_suspension(struct sock *sk, u64 now)
{
	struct tcp_sock *tp = tcp_of(sk);
	struct flow *f = flow_of(sk);
	struct subflow *s = subflow_of(sk);
	struct slot *slot = slot_of(f->id);

	if (!slot || !ONCE(slot->suspended) || is_silent(f, slot, now)) {
		if (!s->keepalive_idle)
			return;
		set_option(sk, SOL_TCP, TCP_KEEPIDLE, s->keepalive_idle);
		s->keepalive_idle = 0;
		apply(sk, TCP_INIT_CWND * tp->mss_cache, 0);
		return;
	}
	if (!s->keepalive_idle) {
		int idle = 0;
		getsockopt(sk, SOL_TCP, TCP_KEEPIDLE, &idle, sizeof(idle));
		s->keepalive_idle = max(idle, 1);
		set_option(sk, SOL_SOCKET, SO_KEEPALIVE, 1);
		sk->sk_pacing_rate = 0;
	} else if (tp->packets_out) {
		return;
	} else if (s->segments_in == tp->data_segs_in && now > tp->tcp_wstamp_ns) {
		struct record record = { .id = f->id, .at = now, .rtt_us = (now - tp->tcp_wstamp_ns) / 1000, .kind = RECORD_KEEPALIVE };
		ringbuf_output(&neat_records, &record, sizeof(record), RB_NO_WAKEUP);
	}
	set_option(sk, SOL_TCP, TCP_KEEPIDLE, 1); // each time, or the timer would run for TCP_KEEPINTVL
}

// receive_window returns the controller's window, or 0 if it has none or is silent.
INLINE u32 receive_window(struct slot *slot, u64 now)
{
	u32 heartbeat = ONCE(slot->heartbeat);

	if (heartbeat != slot->last_heartbeat) {
		slot->unanswered_since = now;
		ONCE(slot->last_heartbeat) = heartbeat;
	}
	return now > slot->unanswered_since + SILENCE_NS ? 0 : ONCE(slot->window);
}

// receive runs for a segment with data. All subflows offer the connection's one window, so each
// gets the same clamp. Autotuning overwrites the clamp now and then.
INLINE void receive(struct sock *sk, struct slot *connection, u64 now)
{
	struct tcp_sock *tp = tcp_of(sk);
	struct subflow *s = subflow_of(sk);
	u32 window = connection ? receive_window(connection, now) : 0, now_us = tp->tcp_mstamp;

	if (window ? window != tp->window_clamp : s->clamped)
		set_option(sk, SOL_TCP, TCP_WINDOW_CLAMP, window ? window : NO_CLAMP);
	s->clamped = window != 0;
	if (!connection || !ONCE(connection->window) || now_us - s->arrival_reported_us < ARRIVAL_GAP_US)
		return;
	s->arrival_reported_us = now_us;
	struct record record = {
		.id = s->connection, .at = now, .delivered = tp->bytes_received, .marks = s->key,
		.rtt_us = ((u32)(tp->tcp_mstamp / 1000) - tp->rx_opt.rcv_tsecr) * 1000 + tp->tcp_mstamp % 1000,
		.tsval = tp->rx_opt.rcv_tsval, .tsecr = tp->rx_opt.rcv_tsecr, .in_flight = tp->rtt_min.s[0].v,
		.segment = connection_of(sk)->icsk_ack.rcv_mss, .losses = tp->rcv_ooopack,
	};
	submit(connection, &record);
}

// TCP calls this for every segment of a subflow, since MPTCP's options defeat header prediction.
SEC("struct_ops/neat_segment")
void neat_segment(u64 *args)
{
	struct sock *sk = (void *)args[0];
	struct subflow *s = subflow_of(sk);
	struct slot *connection = slot_of(s->connection);
	u64 now = ktime_get_ns();

	if (!flow_of(sk)->id.generation && !adopt_slot(sk) && connection)
		announce(sk);
	follow_suspension(sk, now);
	if (s->segments_in != tcp_of(sk)->data_segs_in) {
		s->segments_in = tcp_of(sk)->data_segs_in;
		receive(sk, connection, now);
	}
}

SEC(".struct_ops.link")
struct tcp_congestion_ops neat_ops = { SENDER_OPS, .in_ack_event = (void *)neat_segment };

char neat_license[] SEC("license") = "Dual MIT/GPL";

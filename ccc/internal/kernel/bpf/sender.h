// SPDX-License-Identifier: MIT OR GPL-2.0-only
//
// A TCP congestion control that decides as little as it can: it reports each
// acknowledgement to a controller in Go, and applies that controller's window.

// The controller counts as silent once it has not responded to an acknowledgement for this
// long.
#define SILENCE_NS 450000000ULL

// Two segments draw an acknowledgement at once, where one would wait for the
// peer's timer. A smaller window spaces out such pairs. TCP sends at most half
// of its window at a time, so a pair takes a window of four.
#define MIN_CWND 2
#define PAIR_CWND 4

// A pause cannot be cut short once it has begun, so pairs are at most 2 s apart.
#define MIN_SEGMENTS_PER_SECOND 1

struct flow {
	struct slot_id id;
	u64 unanswered_since;
	u32 heartbeat;
	u32 rtt_us; // of this acknowledgement, or 0
	u32 latest_rtt_us;
	u32 delivered; // segments, as of the last acknowledgement
	u32 losses, timeouts, losses_reported;
	u32 loss_cwnd; // the limit until the controller has seen the last loss
	u32 reno, reno_ssthresh, reno_acked; // what Reno would do in our place
	u8 state, silent;
};
_Static_assert(sizeof(struct flow) <= 13 * sizeof(u64), "too big for icsk_ca_priv");

// The file that includes this one defines these for its kind of socket. find_slot_id runs
// when the congestion control starts, and may return null. after_apply may overrule the
// pacing rate. before_release runs when the congestion control ends.
INLINE struct slot_id *find_slot_id(struct sock *sk);
INLINE void after_apply(struct sock *sk);
INLINE void before_release(struct sock *sk);

INLINE struct tcp_sock *tcp_of(struct sock *sk) { return (void *)sk; }
INLINE struct inet_connection_sock *connection_of(struct sock *sk) { return (void *)sk; }
INLINE struct flow *flow_of(struct sock *sk) { return (void *)connection_of(sk)->icsk_ca_priv; }
INLINE u32 in_flight(struct tcp_sock *tp) { return tp->packets_out - tp->sacked_out - tp->lost_out + tp->retrans_out; }

INLINE int has_written_all(struct sock *sk)
{
	u8 state = sk->__sk_common.skc_state;
	return state == TCP_FIN_WAIT1 || state == TCP_LAST_ACK || state == TCP_CLOSING;
}

INLINE void report(struct sock *sk, struct slot *slot, u64 now)
{
	struct tcp_sock *tp = tcp_of(sk);
	struct flow *f = flow_of(sk);
	u64 delivered = max(slot->delivered, tp->bytes_acked + (u64)tp->sacked_out * tp->mss_cache);

	ONCE(slot->delivered) = delivered;
	if (now - slot->reported_at < slot->gap_ns && f->losses == f->losses_reported)
		return;
	f->losses_reported = f->losses;
	struct record record = {
		.id = f->id, .at = now, .delivered = delivered,
		.rtt_us = f->rtt_us, .tsval = tp->rx_opt.rcv_tsval,
		.in_flight = in_flight(tp), .segment = tp->mss_cache,
		.losses = f->losses, .timeouts = f->timeouts, .marks = tp->delivered_ce,
		.drained = tp->write_seq == tp->snd_nxt,
	};
	submit(slot, &record);
}

INLINE int is_silent(struct flow *f, struct slot *slot, u64 now)
{
	u32 heartbeat = ONCE(slot->heartbeat);

	if (heartbeat != f->heartbeat || !f->unanswered_since) {
		f->heartbeat = heartbeat;
		f->unanswered_since = now;
	}
	return now - f->unanswered_since > SILENCE_NS;
}

// grow_reno follows RFC 5681, and grows only a window that is in use.
INLINE void grow_reno(struct sock *sk, u32 acked)
{
	struct flow *f = flow_of(sk);
	u32 used = tcp_of(sk)->max_packets_out;

	if (f->state != TCP_CA_Open && f->state != TCP_CA_Loss)
		return;
	if (f->reno < f->reno_ssthresh) {
		if (f->reno < 2 * used)
			f->reno = min(f->reno + acked, f->reno_ssthresh);
	} else if (f->reno <= used + used / 4 + 1) { // pacing keeps a little of it back
		f->reno_acked += acked;
		if (f->reno_acked >= f->reno) {
			f->reno_acked = min(f->reno_acked - f->reno, f->reno);
			f->reno++;
		}
	}
}

INLINE void apply(struct sock *sk, u64 window, u32 acked)
{
	struct tcp_sock *tp = tcp_of(sk);
	struct flow *f = flow_of(sk);
	u64 mss = max(tp->mss_cache, 1), cwnd = max((window + mss / 2) / mss, MIN_CWND);
	u64 rtt_us = tp->srtt_us >> 3;

	if (window < MIN_CWND * mss && rtt_us)
		cwnd = PAIR_CWND;
	if (f->state == TCP_CA_Loss) // slow start after a timeout
		cwnd = min(cwnd, tp->snd_cwnd + acked);
	else if (f->state == TCP_CA_Recovery && !tp->prr_out) // room for the fast retransmit
		cwnd = max(cwnd, in_flight(tp) + 1);
	tp->snd_cwnd = min(cwnd, tp->snd_cwnd_clamp);

	if (!rtt_us)
		return;
	if (f->latest_rtt_us) // the smoothed one lags when a queue drains
		rtt_us = min(rtt_us, f->latest_rtt_us);
	// With some headroom the window is the limit, and pacing only spreads it.
	if (window >= MIN_CWND * mss)
		window = cwnd * mss * 5 / 4;
	sk->sk_pacing_rate = min(max(window * 1000000 / rtt_us, MIN_SEGMENTS_PER_SECOND * mss), sk->sk_max_pacing_rate);
	after_apply(sk);
}

INLINE u64 controlled_window(struct sock *sk, struct slot *slot)
{
	struct flow *f = flow_of(sk);
	u32 losses_seen = ONCE(slot->losses_seen); // before the window, which Go writes first
	u64 window = ONCE(slot->window), mss = tcp_of(sk)->mss_cache;

	if (losses_seen != f->losses)
		window = min(window, f->loss_cwnd * mss);
	if (slot->at_most_reno)
		window = min(window, f->reno * mss);
	return window;
}

INLINE void report_release(struct slot_id id)
{
	struct record record = { .id = id };
	struct slot *slot = slot_of(id);

	if (!slot)
		return;
	ONCE(slot->released) = id.generation;
	ringbuf_output(&neat_records, &record, sizeof(record), RB_FORCE_WAKEUP);
}

SEC("struct_ops/neat_init")
void neat_init(u64 *args)
{
	struct sock *sk = (void *)args[0];
	struct flow *f = flow_of(sk);
	struct slot_id *id = find_slot_id(sk);

	f->delivered = tcp_of(sk)->delivered;
	f->reno = tcp_of(sk)->snd_cwnd;
	f->reno_ssthresh = tcp_of(sk)->snd_ssthresh;
	if (sk->sk_pacing_status == SK_PACING_NONE)
		sk->sk_pacing_status = SK_PACING_NEEDED;
	if (!id)
		return;
	f->id = *id;
	struct slot *slot = slot_of(*id);
	if (slot)
		apply(sk, controlled_window(sk, slot), 0);
}

SEC("struct_ops/neat_release")
void neat_release(u64 *args)
{
	struct sock *sk = (void *)args[0];

	// The next congestion control finds its own rate, as on a new connection.
	tcp_of(sk)->snd_ssthresh = TCP_INFINITE_SSTHRESH;
	before_release(sk);
	report_release(flow_of(sk)->id);
}

// The RTT is taken here because cong_control's later arguments moved in Linux 6.10.
SEC("struct_ops/neat_acked")
void neat_acked(u64 *args)
{
	s32 rtt_us = ((struct ack_sample *)args[1])->rtt_us;
	struct flow *f = flow_of((void *)args[0]);

	f->rtt_us = rtt_us < 0 ? 0 : max(rtt_us, 1);
	if (f->rtt_us)
		f->latest_rtt_us = f->rtt_us;
}

SEC("struct_ops/neat_control")
void neat_control(u64 *args)
{
	struct sock *sk = (void *)args[0];
	struct tcp_sock *tp = tcp_of(sk);
	struct flow *f = flow_of(sk);
	struct slot *slot = slot_of(f->id);
	u32 acked = tp->delivered - f->delivered;
	u64 now = ktime_get_ns();

	f->delivered = tp->delivered;
	if (slot)
		report(sk, slot, now);
	if (slot && !is_silent(f, slot, now)) {
		f->silent = 0;
		grow_reno(sk, acked);
		apply(sk, controlled_window(sk, slot), acked);
	} else {
		if (!f->silent) // go on from here, without a slow start
			f->reno = f->reno_ssthresh = max(min(f->reno, tp->snd_cwnd), MIN_CWND);
		f->silent = 1;
		// The data that a program leaves behind when it exits stays in the background.
		if (!has_written_all(sk) || f->reno < f->reno_ssthresh)
			grow_reno(sk, acked);
		apply(sk, (u64)f->reno * tp->mss_cache, acked);
	}
	f->rtt_us = 0;
}

// TCP calls this once for each episode of loss or ECN marks.
SEC("struct_ops/neat_ssthresh")
u32 neat_ssthresh(u64 *args)
{
	struct sock *sk = (void *)args[0];
	struct flow *f = flow_of(sk);
	u32 half = max(tcp_of(sk)->snd_cwnd / 2, MIN_CWND);

	f->losses++;
	f->loss_cwnd = half;
	f->reno = f->reno_ssthresh = min(max(f->reno / 2, MIN_CWND), half);
	f->reno_acked = 0;
	return half;
}

SEC("struct_ops/neat_state")
void neat_state(u64 *args)
{
	struct sock *sk = (void *)args[0];
	struct flow *f = flow_of(sk);
	u8 state = args[1];

	f->state = state == TCP_CA_Disorder ? TCP_CA_Open : state; // disorder is not yet congestion
	if (state != TCP_CA_Loss)
		return;
	f->losses++;
	f->timeouts++;
	f->loss_cwnd = f->reno = MIN_CWND;
	struct slot *slot = slot_of(f->id);
	if (slot)
		report(sk, slot, ktime_get_ns());
}

// start_sending runs when data is sent while none is in flight.
INLINE void start_sending(struct sock *sk)
{
	struct tcp_sock *tp = tcp_of(sk);
	struct flow *f = flow_of(sk);
	struct slot *slot = slot_of(f->id);

	// TCP leaves the restart after an idle time to an algorithm that has cong_control.
	if ((u32)jiffies64() - tp->lsndtime > connection_of(sk)->icsk_rto)
		f->reno = min(f->reno, TCP_INIT_CWND);
	// The window may have opened since the last acknowledgement, and the pause
	// after this packet follows from the rate that is set now.
	if (slot && !f->silent)
		apply(sk, controlled_window(sk, slot), 0);
	else
		tp->snd_cwnd = min(tp->snd_cwnd, f->reno);
}

// The loader keeps one of these two: neat_tx_start from Linux 7.1, and neat_event before.
SEC("struct_ops/neat_tx_start")
void neat_tx_start(u64 *args)
{
	start_sending((void *)args[0]);
}

SEC("struct_ops/neat_event")
void neat_event(u64 *args)
{
	if ((u32)args[1] == CA_EVENT_TX_START)
		start_sending((void *)args[0]);
}

// A loss that proves spurious is not undone, because the controller has already seen it.
SEC("struct_ops/neat_undo")
u32 neat_undo(u64 *args)
{
	return tcp_of((void *)args[0])->snd_cwnd;
}

// SENDER_OPS initializes a struct tcp_congestion_ops with the programs above.
#define SENDER_OPS \
	.name = "neat", \
	.init = (void *)neat_init, \
	.release = (void *)neat_release, \
	.pkts_acked = (void *)neat_acked, \
	.cong_control = (void *)neat_control, \
	.set_state = (void *)neat_state, \
	.cwnd_event = (void *)neat_event, \
	.cwnd_event_tx_start = (void *)neat_tx_start, \
	.ssthresh = (void *)neat_ssthresh, \
	.undo_cwnd = (void *)neat_undo

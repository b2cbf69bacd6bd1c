// SPDX-License-Identifier: MIT OR GPL-2.0-only
//
// The few definitions that the programs need from Linux. The loader finds each field of these
// structures by its name, so their order and the gaps do not matter.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef int s32;

#define SEC(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))
#define ONCE(x) (*(volatile typeof(x) *)&(x))
#define NUMBER(name, value) int(*name)[value]

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct sock_common {
	volatile u8 skc_state;
};
struct sock {
	struct sock_common __sk_common;
	unsigned long sk_pacing_rate, sk_max_pacing_rate;
	u32 sk_pacing_status;
};
struct inet_connection_sock {
	u32 icsk_rto;
	u64 icsk_ca_priv[13];
};
struct tcp_options_received {
	u32 rcv_tsval;
};
struct tcp_sock {
	struct tcp_options_received rx_opt;
	u64 bytes_acked;
	u32 mss_cache, srtt_us, lsndtime;
	u32 snd_cwnd, snd_cwnd_clamp, snd_ssthresh, prr_out;
	u32 packets_out, sacked_out, lost_out, retrans_out, max_packets_out;
	u32 delivered, delivered_ce;
	u32 write_seq, snd_nxt;
};
struct ack_sample {
	s32 rtt_us;
};
#pragma clang attribute pop

struct __sk_buff {
	u32 len;
};

struct tcp_congestion_ops {
	char name[16]; // first, where the loader writes it
	void (*init)(struct sock *);
	void (*release)(struct sock *);
	void (*pkts_acked)(struct sock *, const struct ack_sample *);
	void (*cong_control)(struct sock *);
	void (*set_state)(struct sock *, u8);
	void (*cwnd_event)(struct sock *, int);
	void (*cwnd_event_tx_start)(struct sock *);
	u32 (*ssthresh)(struct sock *);
	u32 (*undo_cwnd)(struct sock *);
};

enum { TCP_FIN_WAIT1 = 4, TCP_LAST_ACK = 9, TCP_CLOSING = 11 };
enum { TCP_CA_Open, TCP_CA_Disorder, TCP_CA_CWR, TCP_CA_Recovery, TCP_CA_Loss };
enum { CA_EVENT_TX_START = 0 };
enum { SK_PACING_NONE, SK_PACING_NEEDED };
enum { TCP_INIT_CWND = 10, TCP_INFINITE_SSTHRESH = 0x7fffffff };
enum { MAP_HASH = 1, MAP_ARRAY = 2, MAP_SK_STORAGE = 24, MAP_RINGBUF = 27 };
enum { F_NO_PREALLOC = 1, F_MMAPABLE = 1 << 10 };
enum { RB_NO_WAKEUP = 1, RB_FORCE_WAKEUP = 2 };

static void *(*const map_lookup_elem)(void *map, const void *key) = (void *)1;
static u64 (*const ktime_get_ns)(void) = (void *)5;
static long (*const skb_load_bytes)(const void *skb, u32 offset, void *to, u32 len) = (void *)26;
static u64 (*const get_socket_cookie)(void *skb) = (void *)46;
static void *(*const sk_storage_get)(void *map, void *sk, void *value, u64 flags) = (void *)107;
static u64 (*const jiffies64)(void) = (void *)118;
static long (*const ringbuf_output)(void *ring, void *data, u64 size, u64 flags) = (void *)130;

INLINE u64 min(u64 a, u64 b) { return a < b ? a : b; }
INLINE u64 max(u64 a, u64 b) { return a > b ? a : b; }

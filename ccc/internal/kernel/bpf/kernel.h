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
struct in6_addr {
	u8 bytes[16];
};
typedef struct {
	u64 counter;
} atomic64_t;
struct sock_common {
	volatile u8 skc_state;
	u16 skc_family, skc_num, skc_dport;
	u32 skc_rcv_saddr, skc_daddr;
	struct in6_addr skc_v6_rcv_saddr, skc_v6_daddr;
	atomic64_t skc_cookie;
};
struct sock {
	struct sock_common __sk_common;
	unsigned long sk_pacing_rate, sk_max_pacing_rate;
	u32 sk_pacing_status;
};
struct inet_connection_sock {
	u32 icsk_rto;
	void *icsk_ulp_data;
	struct {
		u16 rcv_mss;
	} icsk_ack;
	u64 icsk_ca_priv[13];
};
struct tcp_options_received {
	u32 rcv_tsval, rcv_tsecr;
};
struct minmax_sample {
	u32 v;
};
struct minmax {
	struct minmax_sample s[3];
};
struct tcp_sock {
	struct tcp_options_received rx_opt;
	u64 bytes_acked;
	u32 mss_cache, srtt_us, lsndtime;
	u32 snd_cwnd, snd_cwnd_clamp, snd_ssthresh, prr_out;
	u32 packets_out, sacked_out, lost_out, retrans_out, max_packets_out;
	u32 delivered, delivered_ce;
	u32 write_seq, snd_nxt;

	// Only the programs for MPTCP use the rest.
	struct minmax rtt_min;
	u64 bytes_received, tcp_mstamp, tcp_wstamp_ns;
	u32 data_segs_in, rcv_ooopack, window_clamp;
};
struct mptcp_subflow_context {
	struct sock *conn;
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
	void (*in_ack_event)(struct sock *, u32);
	void (*set_state)(struct sock *, u8);
	void (*cwnd_event)(struct sock *, int);
	void (*cwnd_event_tx_start)(struct sock *);
	u32 (*ssthresh)(struct sock *);
	u32 (*undo_cwnd)(struct sock *);
};

enum { TCP_ESTABLISHED = 1, TCP_FIN_WAIT1 = 4, TCP_CLOSE = 7, TCP_CLOSE_WAIT = 8, TCP_LAST_ACK = 9, TCP_CLOSING = 11 };
enum { TCP_CA_Open, TCP_CA_Disorder, TCP_CA_CWR, TCP_CA_Recovery, TCP_CA_Loss };
enum { CA_EVENT_TX_START = 0 };
enum { SK_PACING_NONE, SK_PACING_NEEDED };
enum { TCP_INIT_CWND = 10, TCP_INFINITE_SSTHRESH = 0x7fffffff };
enum { AF_INET = 2, SOL_SOCKET = 1, SO_KEEPALIVE = 9, SOL_TCP = 6, TCP_KEEPIDLE = 4, TCP_WINDOW_CLAMP = 10 };
enum { MAP_HASH = 1, MAP_ARRAY = 2, MAP_SK_STORAGE = 24, MAP_RINGBUF = 27 };
enum { F_NO_PREALLOC = 1, F_MMAPABLE = 1 << 10 };
enum { UPDATE_NO_EXIST = 1, FIELD_EXISTS = 2 };
enum { RB_NO_WAKEUP = 1, RB_FORCE_WAKEUP = 2 };

static void *(*const map_lookup_elem)(void *map, const void *key) = (void *)1;
static long (*const map_update_elem)(void *map, const void *key, const void *value, u64 flags) = (void *)2;
static long (*const map_delete_elem)(void *map, const void *key) = (void *)3;
static u64 (*const ktime_get_ns)(void) = (void *)5;
static u32 (*const get_prandom_u32)(void) = (void *)7;
static long (*const skb_load_bytes)(const void *skb, u32 offset, void *to, u32 len) = (void *)26;
static u64 (*const get_socket_cookie)(void *skb) = (void *)46;
static long (*const setsockopt)(void *sk, int level, int name, void *value, int size) = (void *)49;
static long (*const getsockopt)(void *sk, int level, int name, void *value, int size) = (void *)57;
static void *(*const sk_storage_get)(void *map, void *sk, void *value, u64 flags) = (void *)107;
static long (*const probe_read_kernel)(void *to, u32 size, const void *from) = (void *)113;
static u64 (*const jiffies64)(void) = (void *)118;
static long (*const ringbuf_output)(void *ring, void *data, u64 size, u64 flags) = (void *)130;

INLINE u64 min(u64 a, u64 b) { return a < b ? a : b; }
INLINE u64 max(u64 a, u64 b) { return a > b ? a : b; }

// SPDX-License-Identifier: MIT OR GPL-2.0-only
//
// The programs for TCP.

#include "kernel.h"
#include "shared.h"

#include "probe.h"
#include "sender.h"

struct {
	NUMBER(type, MAP_SK_STORAGE);
	NUMBER(map_flags, F_NO_PREALLOC);
	int *key;
	struct slot_id *value;
} neat_senders SEC(".maps");

INLINE struct slot_id *find_slot_id(struct sock *sk) { return sk_storage_get(&neat_senders, sk, 0, 0); }
INLINE void after_apply(struct sock *sk) {}
INLINE void before_release(struct sock *sk) {}

SEC(".struct_ops.link")
struct tcp_congestion_ops neat_ops = { SENDER_OPS };

char neat_license[] SEC("license") = "Dual MIT/GPL";

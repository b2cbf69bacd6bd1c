// SPDX-License-Identifier: MIT OR GPL-2.0-only
//
// A socket filter that passes everything, and reports the timestamps of the
// data that arrives.

enum { OPTION_END, OPTION_NOP, OPTION_TIMESTAMPS = 8 };
enum { HEADER_SIZE = 20, MAX_OPTIONS = 12 };

struct {
	NUMBER(type, MAP_HASH);
	NUMBER(map_flags, F_NO_PREALLOC);
	NUMBER(max_entries, 16384);
	u64 *key; // the socket's cookie
	struct slot_id *value;
} neat_receivers SEC(".maps");

INLINE int before(u32 a, u32 b) { return (s32)(a - b) < 0; }

INLINE int load_timestamps(struct __sk_buff *skb, u32 header_size, u32 stamps[2])
{
	u32 at = HEADER_SIZE;

	for (int i = 0; i < MAX_OPTIONS && at + 10 <= header_size; i++) {
		u8 option[2];
		if (skb_load_bytes(skb, at, option, sizeof(option)) || option[0] == OPTION_END)
			break;
		if (option[0] == OPTION_TIMESTAMPS)
			return !skb_load_bytes(skb, at + 2, stamps, 8);
		at += option[0] == OPTION_NOP ? 1 : option[1];
	}
	return 0;
}

INLINE void observe(struct __sk_buff *skb, struct slot_id id, struct slot *slot)
{
	u32 header[4], stamps[2];

	if (skb_load_bytes(skb, 0, header, sizeof(header)))
		return;
	u32 seq = __builtin_bswap32(header[1]), header_size = (__builtin_bswap32(header[3]) >> 28) * 4;
	if (skb->len <= header_size || !load_timestamps(skb, header_size, stamps))
		return;
	u32 size = skb->len - header_size, tsval = __builtin_bswap32(stamps[0]), tsecr = __builtin_bswap32(stamps[1]);
	int urgent = 0;

	// RFC 9840 section 4.3: old data that was sent after the newest is a
	// retransmission. If it was sent before, it was only overtaken.
	if (!slot->delivered || !before(seq, slot->highest_seq)) {
		slot->highest_seq = seq + size;
		slot->highest_tsval = tsval;
	} else if (before(slot->highest_tsval, tsval) && size > 1) { // one byte is a keep-alive
		slot->retransmissions++;
		urgent = 1;
	}
	// Only the first segment to echo a timestamp of ours times a round trip.
	if (tsecr != slot->last_tsecr) {
		slot->last_tsecr = tsecr;
		urgent = 1;
	}
	ONCE(slot->delivered) = slot->delivered + size;

	u64 now = ktime_get_ns();
	if (!urgent && now - slot->reported_at < slot->gap_ns)
		return;
	struct record record = {
		.id = id, .at = now, .delivered = slot->delivered,
		.tsval = tsval, .tsecr = tsecr, .losses = slot->retransmissions,
	};
	submit(slot, &record);
}

SEC("socket")
int neat_probe(struct __sk_buff *skb)
{
	u64 cookie = get_socket_cookie(skb);
	struct slot_id *found = map_lookup_elem(&neat_receivers, &cookie);

	if (found) {
		struct slot_id id = *found;
		struct slot *slot = slot_of(id);
		if (slot)
			observe(skb, id, slot);
	}
	return skb->len;
}

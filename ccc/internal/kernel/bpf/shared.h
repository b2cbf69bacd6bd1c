// SPDX-License-Identifier: MIT OR GPL-2.0-only
//
// What the programs share with Go. layout_linux.go has the same structures.

// A slot_id names a slot. It is invalid once the slot's generation has changed.
struct slot_id {
	u32 index, generation;
};

struct slot {
	// Written by Go.
	u32 generation;
	u32 window; // bytes
	u32 losses_seen; // by the controller, when it chose that window
	u32 heartbeat;
	u32 asleep; // nobody polls, so a record must wake the reader
	u32 gap_ns; // the least time between ordinary records
	u32 at_most_reno;

	// Written here.
	u32 released;
	u64 delivered;
	u64 reported_at;
	union {
		struct { // the probe's
			u32 highest_seq, highest_tsval, retransmissions, last_tsecr;
		};
		struct { // MPTCP's
			u32 suspended; // written by Go
			u32 last_heartbeat;
			u64 unanswered_since;
		};
	};
};

// Only MPTCP has the kinds after the first.
enum { RECORD_PACKET, RECORD_SUBFLOW, RECORD_KEEPALIVE };

// The counts in a record are totals, so a dropped record loses no count.
struct record {
	struct slot_id id;
	u64 at, delivered;
	u32 rtt_us, tsval, tsecr;
	u32 in_flight, segment;
	u32 losses, timeouts, marks;
	u32 drained, kind;
};

struct {
	NUMBER(type, MAP_ARRAY);
	NUMBER(map_flags, F_MMAPABLE);
	NUMBER(max_entries, 16384);
	u32 *key;
	struct slot *value;
} neat_slots SEC(".maps");

struct {
	NUMBER(type, MAP_RINGBUF);
	NUMBER(max_entries, 2 << 20);
} neat_records SEC(".maps");

INLINE struct slot *slot_of(struct slot_id id)
{
	struct slot *slot = map_lookup_elem(&neat_slots, &id.index);
	return slot && id.generation && ONCE(slot->generation) == id.generation ? slot : 0;
}

INLINE void submit(struct slot *slot, struct record *record)
{
	slot->reported_at = record->at;
	ringbuf_output(&neat_records, record, sizeof(*record), ONCE(slot->asleep) ? RB_FORCE_WAKEUP : RB_NO_WAKEUP);
}

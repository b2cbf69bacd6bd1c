{
  "uid": "mptcp_low_latency",
  "description": "Offer MPTCP to an encrypted low-latency flow, which can then take the quickest path. Only TLS would notice if Linux repeated the first bytes. The low score lets a wish for SCTP or UDP come first. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "low_latency": {"value": true},
    "security": {"value": true}
  },
  "properties": [[
    {"transport": {"value": "MPTCP", "precedence": 1, "score": 0.5}, "security": {"value": true, "precedence": 2}},
    {}
  ]]
}
